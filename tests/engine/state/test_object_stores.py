"""Inputs and outputs on S3, against a moto server on loopback."""

import contextlib
import http.client
import json
import os
import socket
import subprocess
import time
import uuid

import numpy as np
import pytest
import zarr

import spbatch
from spbatch.engine.state.locks import locked
from spbatch.engine.state.receipts import State
from tests.cluster import LOOPBACK, free_port, running_cluster
from tests.folders import SPBATCH, contents, fill, save, speckled
from tests.web import serving


@pytest.fixture
def bucket(s3, tmp_path):
    fill(tmp_path / "in", ["a.png", "sub dir/b [1].tif"])
    save(tmp_path / "in/large.tif", speckled((90, 130)), tile=(32, 32), compression="zlib")
    zarr.create_array(tmp_path / "in/v.zarr", data=speckled())
    name = uuid.uuid4().hex
    s3.mkdir(name)
    for path, content in contents(tmp_path / "in").items():
        s3.pipe_file(f"{name}/in/{path}", content)
    return name


def stored(s3, folder):
    names = (path.removeprefix(f"{folder}/") for path in s3.find(folder))
    ours = (".spbatch/", "spbatch-report/")
    return {name: s3.cat_file(f"{folder}/{name}") for name in names if not name.startswith(ours)}


def test_a_bucket_gives_what_a_disk_gives_and_resumes(s3, bucket, tmp_path):
    local = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")

    remote = spbatch.process(f"s3://{bucket}/in", scheme="mf", tile=70)

    assert remote.rows == local.rows
    assert stored(s3, f"{bucket}/in-denoised") == contents(tmp_path / "out")
    assert b"data:image/" in s3.cat_file(f"{bucket}/in-denoised/spbatch-report/report.html")
    s3.rm_file(f"{bucket}/in-denoised/a.png")
    s3.pipe_file(f"{bucket}/in/sub dir/b [1].tif", save(tmp_path / "b.tif", np.eye(9)).read_bytes())
    assert spbatch.process(f"s3://{bucket}/in", scheme="mf").resumed == 2


def test_a_long_lived_worker_writes_the_bucket_and_trusts_no_old_listing(s3, bucket, tmp_path):
    source, output = f"s3://{bucket}/in", f"s3://{bucket}/out"
    with running_cluster(1) as started:
        for shape in ((48, 60), (150, 90)):
            zarr.create_array(
                tmp_path / "in/v.zarr", data=speckled(shape), chunks=(40, 40), overwrite=True
            )
            s3.rm(f"{bucket}/in/v.zarr", recursive=True)
            for path, content in contents(tmp_path / "in/v.zarr").items():
                s3.pipe_file(f"{bucket}/in/v.zarr/{path}", content)
            local = spbatch.process(tmp_path / "in/*.*", tmp_path / "out", "mf")
            remote = spbatch.process(
                f"{source}/*.*", output, "mf", tile=70, scheduler=started.address
            )
            assert remote.rows == local.rows
            assert stored(s3, f"{bucket}/out") == contents(tmp_path / "out")
    assert spbatch.process(f"{source}/*.*", output, "mf").resumed == 3


@contextlib.contextmanager
def refusing(method, key):
    """The endpoint of a proxy that refuses this one request, and passes on all others."""
    store = os.environ["AWS_ENDPOINT_URL"].removeprefix("http://")

    def respond(request):
        body = request.rfile.read(int(request.headers["Content-Length"] or 0))
        if request.command == method and request.path.endswith(key):
            return request.answer(403, b"<Error><Code>AccessDenied</Code></Error>")
        with contextlib.closing(http.client.HTTPConnection(store)) as connection:
            del request.headers["Expect"]
            connection.request(request.command, request.path, body, dict(request.headers))
            answer = connection.getresponse()
            return request.answer(answer.status, answer.read(), answer.getheaders())

    with serving(respond) as host:
        yield f"http://{host}"


@pytest.mark.parametrize(
    ("method", "key", "culprit"),
    [
        ("GET", "in/a.png", "a.png"),
        ("PUT", "out/a.png", "a.png"),
        ("PUT", "output-0.zarr/c.1.1", "large.tif"),
    ],
)
def test_a_key_that_keeps_failing_costs_only_its_input(s3, bucket, method, key, culprit):
    urls = [f"s3://{bucket}/in/{name}" for name in ("a.png", "large.tif")], f"s3://{bucket}/out"
    with refusing(method, key) as endpoint:
        options = {"endpoint_url": endpoint}
        results = spbatch.process(*urls, "mf", tile=70, storage_options=options)
    assert [row.path for row in results.failed] == [culprit]
    assert len(stored(s3, f"{bucket}/out")) == 1
    again = spbatch.process(*urls, "mf", tile=70)
    assert (again.resumed, again.failed) == (1, [])


def test_storage_options_reach_the_store_and_not_the_report(s3, bucket, tmp_path, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{LOOPBACK}:{free_port()}")
    settings = f"s3://{bucket}:endpoint_url={endpoint}", "key=ali", "secret=sesame"
    flags = [word for setting in settings for word in ("--storage-option", setting)]
    command = [*SPBATCH, "process", f"s3://{bucket}/in/a.png", "-o", tmp_path / "out", *flags]
    subprocess.run([*command, "--scheme", "mf"], check=True, capture_output=True)
    written = [path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert (tmp_path / "out/a.png").exists()
    assert not any(b"sesame" in content for content in written)


def test_a_live_lease_blocks_and_a_dead_one_does_not(s3, bucket):
    output = f"s3://{bucket}/out"
    with locked(State(output)), pytest.raises(spbatch.UsageError, match="in use"):
        spbatch.process(f"s3://{bucket}/in/a.png", output, "mf")

    with subprocess.Popen(["true"]) as dead:
        dead.wait()
    leases = {
        "dead": {"host": socket.gethostname(), "process": dead.pid, "time": time.time()},
        "silent": {"host": "elsewhere", "process": 1, "time": time.time() - 100},
    }
    for name, lease in leases.items():
        s3.pipe_file(f"{output}/.spbatch/leases/{name}", json.dumps(lease).encode())
    assert not spbatch.process(f"s3://{bucket}/in/a.png", output, "mf").failed


def test_a_missing_bucket_is_explained(s3, tmp_path):
    with pytest.raises(spbatch.UsageError, match="s3://absent/in does not exist"):
        spbatch.process("s3://absent/in", tmp_path / "out", "mf")
    fill(tmp_path / "in", ["a.png"])
    with pytest.raises(spbatch.RunError, match=r"cannot write to s3://absent/out.*bucket"):
        spbatch.process(tmp_path / "in", "s3://absent/out", "mf")
