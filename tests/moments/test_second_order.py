import itertools

import numpy as np
import pytest

from netexp import designs, exposures
from tests import oracle, worlds

PAIR = ("spillover", "none")
UNITS, GRAPH = worlds.table(6), worlds.ring_graph(6, 1, 1)


@pytest.fixture(scope="module", params=["bernoulli", "complete"])
def tiny(request):
    if request.param == "bernoulli":
        design, support = (
            designs.Bernoulli({0: "q", 1: "p"}),
            oracle.independent([{0: 1 - p, 1: p} for p in UNITS["p"]]),
        )
    else:
        design, support = designs.Complete({0: 4, 1: 2}), oracle.shuffled([0, 0, 0, 0, 1, 1])
    experiment = worlds.experiment(UNITS, design, exposures.AnyNeighbor(), GRAPH)
    return experiment.second_order(PAIR), oracle.Truth.of(list(support), oracle.any_neighbor(GRAPH), PAIR)


def weighted(truth):
    return np.multiply.outer(truth.aronow_samii, truth.aronow_samii) * truth.tensor()


def test_the_tensor_equals_enumeration(tiny):
    (tensor, truth), rng = tiny, np.random.default_rng(0)
    matrix, vectors = rng.normal(size=(12, 12)), rng.normal(size=(4, 12))
    assert tensor.toarray() == pytest.approx(truth.tensor(), abs=1e-9)
    assert tensor.dot(matrix) == pytest.approx(np.tensordot(truth.tensor(), matrix))
    assert tensor.contract(*vectors) == pytest.approx(np.einsum("ijkl,i,j,k,l", weighted(truth), *vectors))


def test_lemma_5_1_the_slice_sums_bound_the_largest_singular_value(tiny):
    (tensor, truth), vectors = tiny, np.random.default_rng(0).normal(size=(200, 4, 12))
    found, dense = worlds.row(tensor), weighted(truth)
    vectors /= np.linalg.norm(vectors, 4, axis=2, keepdims=True)
    tried = max(abs(np.einsum("ijkl,i,j,k,l", dense, *four)) for four in vectors)
    assert found.slice_bound == pytest.approx(np.abs(dense).sum(axis=(1, 2, 3)).max())
    assert tried < found.sigma_max <= found.slice_bound and found.method == "exact"
    assert found.bound_norm == pytest.approx(np.linalg.norm(truth.over_p(truth.aronow_samii), 2))


def test_the_spread_of_the_variance_estimate(tiny):
    tensor, truth = tiny
    z = np.concatenate([UNITS["x1"], -UNITS["x2"]])
    estimates = np.array([truth.variance_estimate(r, z) for r in truth.indicators])
    mean = truth.chances @ estimates
    assert tensor.variance_spread(dict(zip(PAIR, ("x1", "x2"))), PAIR, "horvitz_thompson") == pytest.approx(
        np.sqrt(truth.chances @ (estimates - mean) ** 2) / mean
    )


def test_draws_stand_in_for_a_large_design():
    units, experiment = worlds.village(120)
    outcomes = dict.fromkeys(PAIR, "y")
    draws = experiment.simulate(outcomes, PAIR, estimators="horvitz_thompson", draws=4_000, seed=0).draws
    spread = experiment.second_order(PAIR, draws=4_000).variance_spread(outcomes, PAIR, "horvitz_thompson")
    assert spread == pytest.approx(
        (draws["std_error"] ** 2).std() / (draws["std_error"] ** 2).mean(), rel=0.1
    )


def test_changs_table_7_2():
    """Complete randomization with the Neyman bound. The entries that differ from the paper's are marked."""
    n, t, c = 8, 3, 5
    tensor = worlds.experiment(worlds.table(n), designs.Complete({0: c, 1: t})).second_order((1, 0))
    alike = n * n / (t * t * (n - 1) ** 2)
    m, unlike = n - 1, n * n / (t * c * (n - 1) ** 2)
    table = {
        (0, 0, 0): (n * n * c / t**3, -n * n / (t * c)),
        (1, 0, 0): (-n * n * c / (t**3 * m), unlike * m),
        (0, 1, 0): (-n * n * c / (t**3 * m), unlike * m),
        (0, 0, 1): (-n * n * c / (t**3 * m), unlike * m),
        (0, 1, 1): (-n * n * c / (t**3 * m), unlike * m),
        (1, 1, 0): (alike * c * (n + t - 1) / (t * (t - 1)), -unlike),  # printed with c² for t² in `alike`
        (1, 0, 1): (alike * c * (n + t - 1) / (t * (t - 1)), -unlike),  # likewise
        (0, 1, 2): (
            2 * c * n * n / (t**3 * m * (n - 2)),
            -2 * unlike * m / (n - 2),
        ),  # printed without the minus
        (1, 0, 2): (alike * ((t - 2) * n * m / ((n - 2) * t * (t - 1)) - 1), -unlike),
        (1, 2, 0): (alike * ((t - 2) * n * m / ((n - 2) * t * (t - 1)) - 1), -unlike),
        (1, 2, 3): (
            alike * ((4 * n - 6) * t * (t - 1) - (4 * t - 6) * n * m) / ((n - 2) * (n - 3) * t * (t - 1)),
            unlike * (4 * n - 6) / ((n - 2) * (n - 3)),
        ),
    }
    unit = np.eye(2 * n)
    for ((j, k, last), entries), arm in itertools.product(table.items(), (0, 1)):
        assert tensor.contract(*unit[[0, j, n * arm + k, n * arm + last]]) == pytest.approx(entries[arm])
