import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# No deadline: the first example of a test may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of outside images that docs/architecture.md describes."""
    folder = os.environ.get("SPBATCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SPBATCH_DATA does not name the folder of outside images")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cluster():
    """A scheduler and two workers that tests share, and so must leave alive."""
    from tests.cluster import running_cluster

    with running_cluster(2) as started:
        yield started


@pytest.fixture(scope="module")
def s3():
    from tests.object_store import running_s3

    with running_s3() as filesystem:
        yield filesystem


@pytest.fixture(scope="session")
def lena(data):
    import imagecodecs

    return imagecodecs.imread(data / "set12" / "08.png")
