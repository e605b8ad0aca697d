import errno
import fcntl
import json
import signal
import subprocess
import sys

import pytest

import spbatch
from spbatch.engine.state.locks import LEASE_SECONDS, locked
from spbatch.engine.state.receipts import State
from tests.cluster import Processes, kill, wait_until
from tests.folders import contents, fill

# A run on a mount without flock, which stops before its second file as a suspended job does.
SLEEPER = """
import errno, fcntl, os, signal, sys
from spbatch.__main__ import main

def refuse(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")

def sleep_once(event, arguments, times=[1]):
    if event == "open" and str(arguments[0]).endswith("in/b.tif") and times:
        times.clear()
        os.kill(os.getpid(), signal.SIGSTOP)

fcntl.flock = refuse
sys.addaudithook(sleep_once)
main()
"""


@pytest.fixture
def run(tmp_path):
    fill(tmp_path / "in", ["a.tif", "b.tif", "c.tif"])
    return lambda output="out": spbatch.process(tmp_path / "in", tmp_path / output, "mf", workers=1)


def lack_flock(monkeypatch, code=errno.ENOSYS):
    def refuse(*arguments):
        raise OSError(code, "not on this mount")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def sleeper(run, tmp_path, monkeypatch):
    import psutil

    lack_flock(monkeypatch)
    flags = ["process", "in", "-o", "out", "--scheme", "mf", "--workers", 1]
    with Processes() as processes:
        command = [sys.executable, "-c", SLEEPER, *flags]
        process = processes.start(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
        yield process


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_is_refused_only_while_it_is_in_use(run, tmp_path, monkeypatch, code):
    if code:
        lack_flock(monkeypatch, code)
    with locked(State(str(tmp_path / "out"))), pytest.raises(spbatch.UsageError, match="in use"):
        run()
    assert not run().failed


def test_without_flock_a_killed_run_leaves_the_folder_free(run, sleeper):
    with pytest.raises(spbatch.UsageError, match="in use"):
        run()
    kill(sleeper)
    assert not run().failed


def test_a_run_that_wakes_after_its_lease_stops_itself_and_not_its_heir(
    run, sleeper, tmp_path, monkeypatch
):
    from spbatch.engine.run.block_steps import Apply

    (lease,) = (tmp_path / "out/.spbatch/leases").iterdir()
    holder = json.loads(lease.read_text())
    lease.write_text(json.dumps(holder | {"time": holder["time"] - 2 * LEASE_SECONDS}))

    def wake_it_and_apply(step, space, apply=Apply.run):
        sleeper.send_signal(signal.SIGCONT)
        sleeper.wait()
        return apply(step, space)

    monkeypatch.setattr(Apply, "run", wake_it_and_apply)
    heir = run()
    assert sleeper.returncode == 1
    assert "another run has taken over" in sleeper.stderr.read()
    assert heir.rows == run("fresh").rows
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")
