import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import netexp as ne
from netexp import designs, exposures
from tests import worlds
from tests.worlds import refused, row, warned

PAIR = ("spillover", "none")
COINS = designs.Bernoulli({0: "q", 1: "p"})
BLOCKS = designs.Complete({0: 0.7, 1: 0.3}, blocks="block")


@pytest.mark.parametrize(
    ("design", "opaque"), [(COINS, None), (BLOCKS, None), (COINS, designs.Rerandomized(COINS, ["x1"], 1))]
)
def test_the_sampler_is_within_its_stated_errors(design, opaque):
    units, exact = worlds.village(100, 1, design)
    sampled = worlds.village(100, 1, opaque or design, method=ne.MonteCarlo(100_000, 3))[1]
    gaps = (sampled.probabilities() - exact.probabilities()) / sampled.probabilities(errors=True)
    assert 0.8 < gaps.to_numpy().std() < 1.2 and gaps.abs().max(axis=None) < 4.5
    true, found = (experiment.complexity(PAIR).iloc[0] for experiment in (exact, sampled))
    assert (true["method"], found["method"]) == ("exact", "monte_carlo")
    for name in ("norm", "norm_offdiag"):
        assert abs(found[name] - true[name]) < 3 * found[f"{name}_error"] < 0.15 * true[name]
    for estimator in ("hajek", "qmle", "opt_gr"):
        results = [
            experiment.estimate("y", units["arm"].to_numpy(), PAIR, estimator=estimator, covariates="x1")
            for experiment in (exact, sampled)
        ]
        true, found = map(row, results)
        assert abs(found.estimate - true.estimate) < 4 * found.simulation_error
        if (design, estimator) == (BLOCKS, "opt_gr"):  # the counts are nearly fixed, so an intercept drifts
            assert all("weakly" in "".join(result.warnings) for result in results)
        else:
            assert found.std_error == pytest.approx(true.std_error, rel=0.03)


def test_too_few_draws_are_reported_and_unseen_pairs_counted():
    units, sampled = worlds.village(60, method=ne.MonteCarlo(150, 0))
    with warned(r"150 draws are too few.*MonteCarlo\(draws="):
        found = sampled.complexity(PAIR).iloc[0]
    never = np.isclose(sampled.design_matrix(PAIR).toarray(), -1).sum() - 2 * 60
    assert found["unseen_pairs"] == never / 2 > 0


def test_the_default_estimator_serves_a_sampled_design():
    units, experiment = worlds.village(60, design=designs.Rerandomized(BLOCKS, ["x1"], 0.5))
    found = row(experiment.estimate("y", "arm", PAIR, covariates="x1"))
    assert (found.estimator, found.method) == ("qmle", "monte_carlo")


def test_dense_matrices_that_cannot_fit_are_refused_before_any_draw():
    def never(rng):
        raise AssertionError("it drew")

    experiment = ne.Experiment(pd.DataFrame(index=range(1_000_000)), designs.Custom(never, [0, 1]))
    with refused(r"would take about [0-9,.]+ GB.*Use Bernoulli or Complete"):
        experiment.complexity((1, 0))


@pytest.mark.parametrize("method", ["exact", ne.MonteCarlo(100, 0)])
def test_a_huge_hub_is_refused_by_name(method):
    ids = np.roll(np.arange(100_001), 5) + 700_000
    ties = sparse.coo_array(
        (np.ones(100_000), (np.arange(1, 100_001), np.zeros(100_000))), shape=(100_001,) * 2
    )
    experiment = ne.Experiment(
        pd.DataFrame(index=ids),
        designs.Bernoulli({0: 0.5, 1: 0.5}),
        exposures.AnyNeighbor(),
        network=ne.Network.from_adjacency(ties, ids),
        method=method,
    )
    with refused(f"(?s)(?=.*{ids[0]})(?=.*GB)(?=.*population)"):
        experiment.complexity(PAIR)
