"""Inputs on a web server, behind secrets that must never be stored or printed."""

import base64
import hashlib
import re
import subprocess
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import spbatch
from tests.cluster import LOOPBACK
from tests.folders import SPBATCH, contents, files, save, speckled
from tests.web import serving

SECRET = "0pen%2Fsesame"
LOGIN = f"Basic {base64.b64encode(b'ali:0pen/sesame').decode()}"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Serves `site/` to those who know the secret. Its `features` can be taken away."""
    save(tmp_path / "site/a.tif", speckled())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", LOOPBACK)
    features = {"ranges", "tags", "dates"}

    def respond(request):
        address = urlsplit(request.path)
        if SECRET not in address.query and request.headers["Authorization"] != LOGIN:
            return request.answer(403)
        if not (path := tmp_path / f"site{address.path}").is_file():
            return request.answer(404)
        body, headers = path.read_bytes(), {}
        if "tags" in features:
            headers["ETag"] = hashlib.sha256(body).hexdigest()
        if "dates" in features:
            headers["Last-Modified"] = "Mon, 02 Jan 2023 03:04:05 GMT"
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers["Range"] or "")
        if not span or "ranges" not in features:
            return request.answer(200, body, headers)
        headers["Content-Range"] = f"bytes {span[1]}-{span[2]}/{len(body)}"
        return request.answer(206, body[int(span[1]) : int(span[2]) + 1], headers)

    with serving(respond) as host:
        yield SimpleNamespace(host=host, url=f"http://{host}/a.tif?token={SECRET}", has=features)


def assert_as_from_a_disk(output, tmp_path):
    spbatch.process("site", "local", "mf")
    assert contents(tmp_path / output) == contents(tmp_path / "local")


def everything_in(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("form", ["http://{}/a.tif?token={}", "http://ali:{1}@{0}/a.tif"])
def test_a_secret_opens_the_file_and_goes_nowhere_else(site, tmp_path, form):
    url = form.format(site.host, SECRET)
    command = [*SPBATCH, "process", url, "--scheme", "mf", "--json"]
    ended = subprocess.run(command, capture_output=True, check=True)
    assert_as_from_a_disk("a-denoised", tmp_path)
    assert b"sesame" not in ended.stdout + ended.stderr + everything_in(tmp_path / "a-denoised")


def test_workers_are_given_the_secret(site, tmp_path, cluster):
    assert not spbatch.process(site.url, "out", "mf", tile=30, scheduler=cluster.address).failed
    assert_as_from_a_disk("out", tmp_path)
    assert b"sesame" not in everything_in(tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "cause"), [("a.tif?token=sesame", "403"), (f"b.tif?token={SECRET}", "does not exist")]
)
def test_an_error_gives_the_cause_and_not_the_secret(site, name, cause):
    with pytest.raises(spbatch.UsageError, match=cause) as refused:
        spbatch.process(f"http://{site.host}/{name}", "out", "mf")
    assert "sesame" not in str(refused.value)


@pytest.mark.parametrize("lacking", ["", "tags", "tags dates"])
def test_a_changed_file_is_redone_and_a_new_token_changes_nothing(site, tmp_path, lacking):
    site.has.difference_update(lacking.split())
    spbatch.process(site.url, "out", "mf")
    assert spbatch.process(f"{site.url}&expires=later", "out", "mf").resumed == 1
    save(tmp_path / "site/a.tif", speckled(seed=3))
    assert spbatch.process(site.url, "out", "mf").resumed == 0
    assert_as_from_a_disk("out", tmp_path)


@pytest.mark.parametrize("tile", [None, 30])
def test_a_server_without_ranges_serves_too(site, tmp_path, tile):
    site.has.remove("ranges")
    assert not spbatch.process(site.url, "out", "mf", tile=tile).failed
    assert_as_from_a_disk("out", tmp_path)


def test_files_that_only_their_queries_tell_apart_each_get_an_output(site, tmp_path):
    results = spbatch.process([f"{site.url}&id={number}" for number in (1, 2)], "out", "mf")
    assert len(results.rows) == len(files(tmp_path / "out")) == 2
