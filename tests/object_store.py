"""A moto server on loopback, and an environment that points S3 clients at it alone."""

import contextlib
import os
import socket
import sys

import pytest
import s3fs

from tests.cluster import LOOPBACK, Processes, free_port, wait_until


@contextlib.contextmanager
def running_s3():
    port = free_port()

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    with Processes() as processes, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": LOOPBACK,
        }.items():
            patch.setenv(name, value)
        processes.start([sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", port])
        wait_until(is_listening)
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(
            endpoint_url=os.environ["AWS_ENDPOINT_URL"], use_listings_cache=False
        )
