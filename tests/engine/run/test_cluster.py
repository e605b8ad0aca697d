"""Runs on real `dask scheduler` and `dask worker` processes."""

import functools
import json
import os
import subprocess
import time

import dask
import pytest
from distributed.security import Security

import spbatch
from spbatch.engine.run.agenda import Agenda, Errand
from spbatch.engine.run.runner import Execution
from spbatch.engine.run.schedulers import open_runner
from spbatch.schemes import SCHEMES
from tests import faults
from tests.api.test_arrays import QUICK
from tests.cluster import (
    LOOPBACK,
    Cluster,
    Processes,
    free_port,
    kill,
    preload,
    wait_until,
)
from tests.folders import SPBATCH, contents, files, fill, photograph, save, speckled


@pytest.fixture
def images(tmp_path):
    fill(tmp_path / "in", ["a.png", "b.tif", "c.png"])
    return tmp_path / "in"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_cluster_gives_the_same_bits_and_rows_as_local_threads(cluster, images, tmp_path, scheme):
    save(images / "large.tif", speckled((130, 110)))
    fill(tmp_path / "clean", ["a.png"], photograph)
    save(tmp_path / "clean/large.png", photograph((130, 110)))
    options = {"reference": tmp_path / "clean", **QUICK.get(scheme, {})}

    local = spbatch.process(images, tmp_path / "local", scheme, **options)
    remote = spbatch.process(
        images, tmp_path / "remote", scheme, scheduler=cluster.address, tile=70, **options
    )

    assert not remote.failed
    assert remote.options["scheduler"] == cluster.address
    assert remote.rows == local.rows
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


def test_a_cluster_is_named_by_a_file_by_dask_s_configuration_or_by_a_client(
    cluster, images, tmp_path
):
    def scheduler(output, **how):
        return spbatch.process(images, tmp_path / output, "mf", **how).options["scheduler"]

    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.address}))
    assert scheduler("file", scheduler=tmp_path / "scheduler.json") == cluster.address
    with dask.config.set({"scheduler-address": cluster.address}):
        assert scheduler("configured") == cluster.address
    with cluster.client() as client:
        assert scheduler("client", client=client) == cluster.address
        assert client.status == "running"


def test_a_bounded_number_of_tasks_is_in_flight(cluster):
    with cluster.client() as client, open_runner(Execution(scheduler=client)) as runner:
        held = []
        runner.run([os.getpid] * 60, lambda index, result: held.append(len(client.futures)))
    assert len(held) == 60
    assert max(held) <= 8


def test_tls_is_taken_from_dask_s_configuration(images, tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    env = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(tmp_path / "cert.pem")}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        for part in ("CERT", "KEY"):
            env[f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part}"] = f"{tmp_path}/{part.lower()}.pem"
    with Cluster(protocol="tls", env=env) as secure:
        secure.add_worker()
        flags = ["--scheme", "mf", "--scheduler", secure.address, "--wait", 100]
        assert secure.start([*SPBATCH, "process", images, *flags], env).wait() == 0
    assert len(files(tmp_path / "in-denoised")) == 3


def test_an_unreachable_scheduler_is_explained_before_any_work(images, tmp_path):
    address = f"tcp://{LOOPBACK}:{free_port()}"
    command = [*SPBATCH, "process", images, "--scheduler", address, "--wait", "0.5"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 2
    assert ended.stderr.startswith(f"error: cannot reach the scheduler at {address}")
    assert not (tmp_path / "in-denoised").exists()


def test_a_file_that_keeps_killing_its_worker_fails_alone(images, tmp_path):
    fill(images, [f"{number}.png" for number in range(40)])
    poison = preload(
        tmp_path,
        "import os, sys\n"
        "def die_on_b(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('in/b.tif'):\n"
        "        os.kill(os.getpid(), 9)\n"
        "sys.addaudithook(die_on_b)\n",
    )
    with Cluster(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}) as started:
        started.add_worker(*poison, nanny=True)
        started.wait_for_workers(1)
        results = spbatch.process(images, tmp_path / "out", "mf", scheduler=started.address)
    (culprit,) = results.failed
    assert culprit.path == "b.tif"
    assert "worker died every time" in culprit.error
    assert len(files(tmp_path / "out")) == 42


def test_an_adaptive_cluster_sees_the_work_that_is_not_yet_submitted(cluster):
    wanted = []
    with cluster.client() as client, open_runner(Execution(scheduler=client)) as runner:

        def ask(index, result):
            wanted.append(client.sync(client.scheduler.adaptive_target, target_duration="0.25s"))

        runner.run([functools.partial(time.sleep, 0.05)] * 100, ask)
        assert max(wanted) > 2 * 2
        wait_until(lambda: not client.sync(client.scheduler.adaptive_target))


def test_the_other_workers_go_on_while_an_errand_has_one_to_itself(cluster):
    agenda, spans = Agenda(), {True: [], False: []}
    code = "(time.time(), time.sleep({}), time.time(), os.getpid())"
    modules = "(lambda time, os: {})(__import__('time'), __import__('os'))"
    for is_solitary, seconds in [(True, 0.6)] + [(False, 0.05)] * 30:
        task = functools.partial(eval, modules.format(code.format(seconds)), {})
        agenda.add(Errand(task, spans[is_solitary].append, is_solitary))
    with open_runner(Execution(scheduler=cluster.address)) as runner:
        runner.work(agenda)
    ((start, _, stop, own),) = spans[True]
    meanwhile = {process for begun, _, _, process in spans[False] if start < begun < stop}
    assert meanwhile
    assert own not in meanwhile


@pytest.mark.parametrize(
    ("load", "victim", "status"),
    [
        ("series", "client", -9),
        ("small files", "scheduler", 1),
        ("large images", "worker", 0),
        ("large images", "local run", -9),
    ],
)
def test_nothing_is_lost_to_kill_9(tmp_path, load, victim, status):
    faults.prepare(tmp_path, load)
    outcome = faults.trial(tmp_path, load, victim, seed=1)
    assert (outcome.status, outcome.partial, outcome.differing) == (status, [], [])
    if victim == "scheduler":
        assert outcome.said.splitlines()[-1].startswith("error: lost the connection to the")
    assert "Traceback" not in outcome.said


def test_a_run_outlives_all_its_workers_if_another_joins(tmp_path):
    faults.prepare(tmp_path, "small files")
    output = tmp_path / "relay"
    with Cluster() as started, Processes() as processes:
        first = started.add_worker()
        flags = ["-o", output, "--scheme", "2mf", "--scheduler", started.address, "--wait", 100]
        client = processes.start([*SPBATCH, "process", tmp_path / "in", *flags])
        wait_until(lambda: faults.progress(output))
        kill(first)
        started.add_worker()
        assert client.wait() == 0
    assert contents(output) == contents(tmp_path / "undisturbed")
