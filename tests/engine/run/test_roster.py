"""Workers that cannot do a job are named and not used, whenever they join."""

import subprocess
import sys

import pytest

import spbatch
from spbatch.engine.run.runner import Execution
from spbatch.engine.run.schedulers import open_runner
from tests.cluster import Cluster, preload, wait_until
from tests.folders import SPBATCH, csv_rows, files, fill

PYTHON = "{}.{}".format(*sys.version_info)


def blind_to(folder):
    return (
        "from spbatch.engine.state.storage import LocalStorage as S\n"
        f"S.entry = lambda self, url, look=S.entry: None if '{folder}' in url else look(self, url)"
    )


def test_a_cluster_without_a_fit_worker_is_refused_before_any_work(tmp_path):
    fill(tmp_path / "in", ["a.png"])

    def refusal_after(code):
        client.run(exec, code, {})
        with pytest.raises(spbatch.UsageError) as refused:
            spbatch.process(tmp_path / "in", tmp_path / "out", "mf", client=client)
        assert not files(tmp_path / "out")
        return str(refused.value)

    with Cluster() as started, started.client() as client:
        with pytest.raises(spbatch.UsageError, match="has no workers"):
            open_runner(Execution(scheduler=client, wait=0.2)).__enter__()
        started.add_worker()
        client.wait_for_workers(1)

        assert "spbatch" in refusal_after("import sys; sys.modules['spbatch'] = None")
        client.run(exec, "import sys; del sys.modules['spbatch']", {})
        for hidden in (tmp_path / "out", tmp_path / "in"):
            assert f"cannot see {hidden}" in refusal_after(blind_to(hidden))

        def reporting(part, **versions):
            return (
                "import distributed.worker as w\n"
                "def told(packages, ask=w.get_versions):\n"
                f"    return (own := ask(packages)) | {{'{part}': own['{part}'] | {versions}}}\n"
                "w.get_versions = told\n"
                "import distributed.node; distributed.node.get_versions = told"
            )

        assert "does not have spbatch" in refusal_after(reporting("packages", spbatch=None))
        assert f"spbatch 9, not {spbatch.__version__}" in refusal_after(
            reporting("packages", spbatch="9")
        )
        assert f"Python 3.9, not {PYTHON}" in refusal_after(reporting("host", python="3.9.2.final"))


def test_a_late_worker_that_cannot_see_the_inputs_is_named_and_fails_none(tmp_path):
    fill(tmp_path / "in", [f"{number}.png" for number in range(120)])
    gate, tried = tmp_path / "gate", tmp_path / "tried"
    on_opening = (
        "import os, sys, time\n"
        "def hook(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('.png'):\n"
        "        {}\n"
        "sys.addaudithook(hook)\n"
    )
    waits = on_opening.format(f"while not os.path.exists('{gate}'): time.sleep(0.01)")
    fails = on_opening.format(f"os.mkdir('{tried}')") + blind_to(tmp_path / "in")
    with Cluster() as started:
        started.add_worker(*preload(tmp_path, waits))
        flags = ["--scheme", "mf", "--scheduler", started.address, "--wait", 100]
        command = [*SPBATCH, "process", tmp_path / "in", "-o", tmp_path / "out", *flags]
        client = started.start(command, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: any((tmp_path / "out/.spbatch/partial").glob("*/tmp*")))
        started.add_worker(*preload(tmp_path, fails))
        line = next(line for line in client.stderr if "is not used" in line)
        gate.touch()
        assert client.wait() == 0
    assert f"cannot see {tmp_path}/in" in line
    assert [row["status"] for row in csv_rows(tmp_path / "out").values()] == ["ok"] * 120
    assert not tried.exists()
