"""No Docker engine is needed: Compose checks the file, and its commands run as processes."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.cluster import LOOPBACK, Processes, free_port, wait_until
from tests.folders import files, fill

ROOT = Path(__file__).parent.parent
COMPOSE = ROOT / "docker-compose.yml"


def services(text):
    return yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text))["services"]


def test_compose_accepts_the_file_and_nothing_is_exposed():
    program = shutil.which("docker-compose")
    if program is None:
        pytest.skip("docker-compose is not installed")
    subprocess.run([program, "--file", COMPOSE, "config", "--quiet"], check=True)

    defined = services(COMPOSE.read_text())
    published = [port for service in defined.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:8787:8787"]
    for name in ("worker", "job"):
        assert defined[name]["volumes"][0].endswith("/data/input:ro")
    assert sum("build" in service for service in defined.values()) == 1
    assert {service["user"] for service in defined.values()} == {"1000:1000"}
    assert "\nUSER spbatch\n" in (ROOT / "Dockerfile").read_text()


def test_the_services_own_commands_and_health_checks_do_the_job(tmp_path):
    fill(tmp_path / "input", ["a.png", "b.tif"])
    text = COMPOSE.read_text().replace("/data/", f"{tmp_path}/")
    text = re.sub(r"(?<=--host )scheduler|scheduler(?=:87)", LOOPBACK, text)
    for port in ("8786", "8787", "8790"):
        text = text.replace(port, str(free_port()))
    defined = services(text)
    env = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": LOOPBACK}

    with Processes() as processes:
        # A worker listens where it reaches the scheduler from, which here is loopback too.
        for name in ("scheduler", "worker"):
            _, *check = defined[name]["healthcheck"]["test"]
            assert processes.start(check, env).wait() != 0
            processes.start(shlex.split(defined[name]["command"]), env)
            wait_until(lambda check=check: processes.start(check, env).wait() == 0)
        assert processes.start(shlex.split(defined["job"]["command"]), env).wait() == 0
    assert list(files(tmp_path / "output")) == ["a.png", "b.tif"]
