import gc

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests.commands import copy_demo

matplotlib.use("Agg")
gc.set_threshold(100_000)  # as the command does; the libraries make many objects and little garbage
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def study(tmp_path):
    """The path of the demo's study file, in a folder of the test's own."""
    return copy_demo(tmp_path)


@pytest.fixture(scope="module")
def cluster():
    """A client of a real scheduler and two worker processes, on loopback."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
