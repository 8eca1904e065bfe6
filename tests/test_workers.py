"""The same bits from any number of threads, processes or machines, and a prompt stop."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import netexp as ne
from netexp import designs
from netexp import estimators as es
from netexp.runtime import threads
from tests import worlds
from tests.commands import error, rows

PAIR = ("spillover", "none")


def everything(n_jobs=1):
    units, experiment = worlds.village(300)
    sampled = worlds.village(300, method=ne.MonteCarlo(20_000, 1, n_jobs))[1]
    chosen, outcomes = ["hajek", "opt_gr", "network_loora"], dict.fromkeys(PAIR, "y")
    forest = worlds.experiment(units[:60], designs.Bernoulli({0: 0.5, 1: 0.5}))
    tables = [
        experiment.simulate(
            outcomes, PAIR, estimators=chosen, covariates="x1", draws=200, seed=1, n_jobs=n_jobs
        ).tidy(),
        experiment.test("y", "arm", null="no_spillover", draws=2_000, seed=1, n_jobs=n_jobs).tidy(),
        forest.estimate("y", "arm", (1, 0), estimator=es.Loop(n_jobs=n_jobs), covariates="x1").tidy(),
    ]
    return [table.to_csv() for table in tables], sampled.design_matrix(PAIR).toarray().tobytes()


@pytest.fixture(scope="module")
def alone():
    return everything()


def test_processes(alone):
    assert everything(2) == alone


def test_threads(monkeypatch):
    def run(count):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(count))
        ring = np.arange(150_000)
        ties = {"source": np.tile(ring, 2), "target": np.concatenate([np.roll(ring, 1), np.roll(ring, 3)])}
        units, network = {"y": np.sin(ring)}, ne.Network.from_edges(ties)
        experiment = ne.Experiment(
            units, designs.Bernoulli({0: 0.8, 1: 0.2}), ne.exposures.AnyNeighbor(), network=network
        )
        assert threads.thread_count() == count
        return worlds.row(experiment.estimate("y", experiment.assign(0), PAIR))

    worlds.village()[1].complexity(PAIR)  # numba reads the variable too, but only as it loads
    assert run(1) == run(3)


@pytest.mark.slow
def test_dask_even_when_a_worker_is_lost(alone, cluster, study, tmp_path):
    from distributed import Client

    def sample(rng):
        """The first worker to get well into the job dies. The test's own process never does."""
        calls.append(None)
        if os.getpid() != home and len(calls) == 120:
            try:
                (tmp_path / "lost").touch(exist_ok=False)
                os._exit(1)
            except FileExistsError:
                pass
        return rng.integers(2, size=12)

    calls, home = [], os.getpid()
    fragile = worlds.experiment(
        worlds.table(12), designs.Custom(sample, [0, 1]), method=ne.MonteCarlo(200, 0)
    )

    def simulate():
        calls.clear()
        return fragile.simulate({0: "x1", 1: "x2"}, (1, 0), draws=1_500, seed=0).draws.to_csv()

    expected, workers = simulate(), set(cluster.nthreads())
    with Client(cluster.scheduler.address):
        assert everything() == alone
        assert simulate() == expected
    assert (tmp_path / "lost").exists() and set(cluster.nthreads()) != workers
    command = "simulate", study, "--draws", 120
    assert rows(*command, "--scheduler", cluster.scheduler.address) == rows(*command)
    assert "Cannot reach" in error(*command, "--scheduler", "nonsense://127.0.0.1")


@pytest.mark.slow
def test_ctrl_c_stops_work_that_would_take_hours(study):
    script = "import sys, netexp.cli, netexp.study.study; print(flush=True); netexp.cli.main()"
    arguments = [
        sys.executable,
        "-c",
        script,
        "simulate",
        study,
        "--draws",
        "10000000",
        "-o",
        study.parent / "out.csv",
    ]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background shells ignore it)
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=restore
    ) as process:
        try:
            process.stdout.readline()
            time.sleep(3)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (
        process.returncode == 130 and b"Traceback" not in errors and not (study.parent / "out.csv").exists()
    )
