"""Small experiments that several tests share. Graphs are directed, probabilities unequal and ids shuffled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is not at ../shared/data")


def random_graph(size, density, seed):
    adjacency = (np.random.default_rng(seed).random((size, size)) < density).astype(int)
    np.fill_diagonal(adjacency, 0)
    return adjacency


def table(size, seed=0, **columns):
    rng = np.random.default_rng(seed)
    p = rng.uniform(0.25, 0.65, size).round(2)
    covariates = {"x1": rng.normal(size=size), "x2": 40 + 9 * rng.exponential(size=size)}
    return pd.DataFrame({"id": 100 + rng.permutation(size), "p": p, "q": 1 - p, **covariates, **columns})


def network(units, adjacency):
    """From edges in another order than the units."""
    source, target = np.nonzero(adjacency)
    ties = pd.DataFrame({"source": units["id"].to_numpy()[source], "target": units["id"].to_numpy()[target]})
    return ne.Network.from_edges(ties.sample(frac=1, random_state=1), "source", "target", directed=True)


def experiment(units, design, exposure=None, adjacency=None, **options):
    ties = None if adjacency is None else network(units, adjacency)
    return ne.Experiment(units, design, exposure, network=ties, id="id", **options)


def ring_graph(size, seed=0, degree=2):
    """Everyone names `degree` of the six nearest on a ring."""
    rng, adjacency = np.random.default_rng(seed), np.zeros((size, size), dtype=int)
    for unit in range(size):
        adjacency[unit, (unit + rng.choice([-3, -2, -1, 1, 2, 3], degree, replace=False)) % size] = 1
    np.fill_diagonal(adjacency, 0)
    return adjacency


def village(size=120, seed=0, design=None, **options):
    """The units, with an outcome `y` and an assignment `arm`, and their experiment."""
    units = table(size, seed, block=np.arange(size) // 10, cluster=np.arange(size) // 3)
    units["y"] = 3 + units["x1"] + np.random.default_rng(seed + 1).normal(size=size)
    design = design or designs.Bernoulli({0: "q", 1: "p"})
    study = experiment(units, design, exposures.AnyNeighbor(), ring_graph(size, seed), **options)
    units["arm"] = study.assign(seed).to_numpy()
    return units, study


def row(result):
    """The only row of a result."""
    (only,) = result.tidy().itertuples(index=False)
    return only


def refused(pattern):
    return pytest.raises(ne.NetexpError, match=pattern)


def warned(pattern):
    return pytest.warns(ne.NetexpWarning, match=pattern)


def assert_valid(bound, truth):
    """The bound exceeds D, is zero where p is, and its weights estimate it without bias."""
    matrix, scale = bound.matrix.toarray(), np.abs(truth.design).max() + 1
    assert np.linalg.eigvalsh(matrix - truth.design)[0] > -1e-10 * scale
    assert np.abs(matrix[truth.p == 0]).max(initial=0) < 1e-10 * scale
    ratio = truth.p / np.outer(truth.pi, truth.pi)
    np.testing.assert_allclose(bound.full_weights.toarray() * ratio, matrix, atol=1e-10 * scale)
    np.testing.assert_allclose(bound.diagonal.T.ravel(), np.diag(bound.weights.toarray()), atol=1e-10)
    np.testing.assert_allclose(
        bound.transformed(np.square).toarray(), bound.weights.toarray() ** 2, atol=1e-8
    )


def remarks(result):
    """A result's messages, but for the one that `ring_graph` earns, as everyone there names equally many."""
    return [one for one in result.warnings if one.code != "capped_nominations"]
