import numpy as np
import pandas as pd
import pytest

from benchmarks.pair_models import TABLE, replicate
from netexp import designs, exposures
from netexp.estimators import Paired
from tests import worlds
from tests.worlds import refused, row, warned

X = ["x1", "x2"]
PAIRS = designs.Complete({0: 0.5, 1: 0.5}, blocks="pair")


def fielded(pairs, odd=()):
    units = worlds.table(
        2 * pairs + len(odd), pair=np.random.default_rng(0).permutation([*range(pairs)] * 2 + list(odd))
    )
    experiment = worlds.experiment(units, PAIRS)
    units["arm"] = experiment.assign(0).to_numpy()
    units["y"] = 5 + units["x1"] * (1 + units["arm"]) + np.random.default_rng(1).normal(size=len(units))
    return units, experiment


@pytest.mark.parametrize("pairs", [30, 31])
@pytest.mark.parametrize("estimator", [Paired("none"), Paired("ols"), Paired("ols", True), Paired()])
def test_against_the_regressions_and_the_printed_variance(pairs, estimator):
    units, experiment = fielded(pairs)
    x, d, y = (units[X] - units[X].mean()).to_numpy(), units["arm"].to_numpy(), units["y"].to_numpy()
    x = x * (estimator.adjustment != "none")
    others = pd.get_dummies(units["pair"]) if estimator.adjustment == "fixed_effects" else np.ones(len(y))
    fitted = np.linalg.lstsq(
        np.column_stack([d, x, x * d[:, None] * estimator.interactions, others]), y, None
    )[0]
    adjusted = y - x @ (fitted[1:3] + fitted[3:5] / 2)
    gaps = pd.Series(adjusted * (2 * d - 1)).groupby(units["pair"]).sum().to_numpy()
    products = 2 / pairs * gaps[: pairs - 1 : 2] @ gaps[1::2]
    found = row(experiment.estimate("y", "arm", (1, 0), estimator=estimator, covariates=X))
    assert found.estimate == pytest.approx(fitted[0])
    assert found.std_error**2 == pytest.approx(((gaps**2).mean() - (products + gaps.mean() ** 2) / 2) / pairs)


def test_the_classical_variance_and_the_stated_population():
    units, experiment = fielded(20)
    result = experiment.estimate("y", "arm", (1, 0), estimator=Paired(variance="classical"))
    assert row(result).std_error == pytest.approx(
        (units["y"] * (2 * units["arm"] - 1)).groupby(units["pair"]).sum().sem()
    )
    assert "from which the units were sampled" in repr(result)


def test_the_lasso_finds_the_signal_among_more_covariates_than_pairs():
    units, _ = fielded(100)
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(200, 300))).add_prefix("w")
    experiment = worlds.experiment(pd.concat([units, noise], axis=1), PAIRS)
    chosen = [Paired(kind) for kind in ("none", "lasso", "refit")]
    errors = experiment.estimate("y", "arm", (1, 0), estimator=chosen, covariates=[*X, *noise]).tidy()[
        "std_error"
    ]
    knowing = row(experiment.estimate("y", "arm", (1, 0), estimator="paired", covariates="x1")).std_error
    assert errors[2] < 1.05 * knowing and errors[1] < 0.75 * errors[0]


def test_incomplete_groups_are_named_or_dropped_whole():
    units, experiment = fielded(10, odd=[77, 88, 88, 88])
    with refused("Not a pair.* in 2 groups: (77, 88|88, 77)"):
        experiment.estimate("y", "arm", (1, 0), estimator="paired")
    units.loc[(units["pair"] == 4) & (units["arm"] == 1), "y"] = np.nan
    with warned("is missing in 1 group: 4"):
        found = row(experiment.estimate("y", "arm", (1, 0), estimator=Paired(drop_incomplete=True)))
    kept = units[(units["pair"] < 10) & (units["pair"] != 4)]
    assert found.n == 18 and found.estimate == pytest.approx(kept.groupby("arm")["y"].mean().diff()[1])


def test_pairs_serve_as_blocks_on_a_network():
    units = worlds.table(80)
    design = designs.Complete({0: 1, 1: 1}, blocks=designs.match_pairs(units, X, id="id"))
    experiment = worlds.experiment(units, design, exposures.AnyNeighbor(), worlds.ring_graph(80))
    result = experiment.estimate(
        "p", experiment.assign(0), ("spillover", "none"), covariates=X, estimator="network_loora"
    )
    assert result.diagnostics["unbiased"][0] and row(result).std_error > 0
    with refused("network_loora"):
        experiment.estimate("p", experiment.assign(0), ("spillover", "none"), estimator="paired")


@pytest.mark.slow
@pytest.mark.parametrize("model", [1, 4])
def test_a_short_run_of_bai_et_als_table_1(model):
    found, paper = (
        np.mean([replicate(model, seed) for seed in range(150)], axis=0),
        np.array(TABLE[model]) / 100,
    )
    assert (np.abs(found - paper) < 3 * np.sqrt(paper * (1 - paper) / 150)).all()
