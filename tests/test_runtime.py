"""netexp within the limits of the process that runs it."""

import os
import pickle
import resource
import subprocess
import sys

import pytest

import netexp as ne
from netexp.runtime import limits
from tests import worlds


def test_the_budget_follows_the_limit_on_the_address_space(monkeypatch):
    free = limits.memory_budget()
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (2**28, 2**28))
    assert limits.memory_budget() < 2**28 < free


def test_absurd_draws_are_refused_at_once():
    with worlds.refused("draws"):
        worlds.village()[1].test("y", "arm", null="no_effect", draws=10**12, seed=0)


@pytest.mark.parametrize("method", ["auto", ne.MonteCarlo(500, 1)])
def test_a_used_experiment_pickles(method):
    experiment, asked = worlds.village(method=method)[1], ("y", "arm", ("spillover", "none"))
    before = experiment.estimate(*asked).tidy()
    assert pickle.loads(pickle.dumps(experiment)).estimate(*asked).tidy().equals(before)


@pytest.mark.slow
def test_a_full_or_damaged_compile_cache_is_survived(tmp_path):
    def succeeds(before=""):
        code = "from netexp.moments.signature_kernels import random_codes; random_codes(1, 1)"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return (
            subprocess.run([sys.executable, "-c", before + code], env=environment, cwd=worlds.ROOT).returncode
            == 0
        )

    assert (
        succeeds("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); ") and succeeds()
    )
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert succeeds() and index.stat().st_size


@pytest.mark.parametrize(
    ("listing", "limited"),
    [
        ("0::/jobs/7\n", "jobs/memory.max"),
        ("4:memory:/slurm/7\n2:cpu,cpuacct:/\n", "memory/slurm/7/memory.limit_in_bytes"),
    ],
)
def test_the_budget_heeds_the_processs_own_control_group(monkeypatch, listing, limited):
    files = {"/proc/self/cgroup": listing, f"/sys/fs/cgroup/{limited}": "1000000000\n"}
    monkeypatch.setattr(limits.Path, "read_text", lambda path: files.get(path.as_posix(), "max"))
    assert limits.memory_budget() == pytest.approx(0.7e9)
