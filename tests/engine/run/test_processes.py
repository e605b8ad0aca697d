"""On one machine, very many small files go to processes."""

import functools
import os
import subprocess
import sys

import psutil
import pytest

import spbatch
from spbatch.engine.run.agenda import WorkerDied
from spbatch.engine.run.local import threads
from spbatch.engine.run.local.processes import Helpers
from tests.cluster import Processes, wait_until
from tests.folders import contents, fill


@pytest.fixture
def helpers():
    yield (started := Helpers())
    started.close()


def test_processes_give_what_threads_give_and_end_with_the_run(tmp_path, monkeypatch):
    fill(tmp_path / "in", [f"{number}.tif" for number in range(30)])
    (tmp_path / "in/broken.tif").write_text("no image")
    on_threads = spbatch.process(tmp_path / "in", tmp_path / "threads", "mf", workers=2)

    before, used, call = psutil.Process().children(), set(), Helpers.__call__

    def noting(helpers, task):
        used.add(call(helpers, os.getpid))
        return call(helpers, task)

    monkeypatch.setattr(threads, "_STARTING_SECONDS", 0)
    monkeypatch.setattr(Helpers, "__call__", noting)
    assert (
        spbatch.process(tmp_path / "in", tmp_path / "out", "mf", workers=2).rows == on_threads.rows
    )
    assert contents(tmp_path / "out") == contents(tmp_path / "threads")
    assert len(used) == 2
    assert psutil.Process().children() == before


def test_a_helper_passes_on_errors_and_is_replaced_if_it_dies(helpers):
    with pytest.raises(ZeroDivisionError):
        helpers(functools.partial(divmod, 1, 0))
    first = helpers(os.getpid)
    assert helpers(functools.partial(print, "not part of the answer")) is None
    assert isinstance(helpers(functools.partial(os._exit, 1)), WorkerDied)
    assert helpers(os.getpid) not in (first, os.getpid())


def test_a_busy_helper_does_not_outlive_a_killed_parent():
    code = (
        "import functools, os, time\n"
        "from spbatch.engine.run.local.processes import Helpers\n"
        "print((helpers := Helpers())(os.getpid), flush=True)\n"
        "helpers(functools.partial(time.sleep, 60))"
    )
    with Processes() as processes:
        parent = processes.start([sys.executable, "-c", code], stdout=subprocess.PIPE)
        helper = psutil.Process(int(parent.stdout.readline()))

    def has_ended():
        try:
            return helper.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, seconds=20)
