import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, effects, outcomes
from tests import worlds
from tests.worlds import refused, row, warned


def test_lee_bounds_trim_the_arm_with_more_respondents():
    units = pd.DataFrame({"arm": [1] * 10 + [0] * 10, "y": [*range(10), *range(8), np.nan, np.nan]})
    study = ne.Experiment(units, designs.Complete({0: 10, 1: 10}))
    table = study.estimate(outcomes.Bounded("y"), "arm", [(1, 0), (0, 1)]).tidy()
    assert table[["effect_low", "effect_high"]].to_numpy() == pytest.approx(np.array([[0, 2], [-2, 0]]))
    assert (table["conf_low"] < table["effect_low"]).all() and (table["n"] == 20).all()
    manski = row(study.estimate(outcomes.Bounded("y", "manski", (0, 20)), "arm", (1, 0)))
    assert (manski.effect_low, manski.effect_high) == pytest.approx((4.5 - 6.8, 4.5 - 2.8))
    with refused("beyond its limits"):
        study.estimate(outcomes.Bounded("y", "manski", (0, 5)), "arm", (1, 0))


def lossy(size=4000):
    """The rich gain more, and under treatment they answer less."""
    units, rng = worlds.table(size, rich=np.arange(size) % 2), np.random.default_rng(1)
    study = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}))
    units["arm"] = study.assign(1).to_numpy()
    y = units["x1"] + 4 * units["rich"] * units["arm"]
    units["y"] = y.where(rng.random(size) > 0.1 + 0.6 * units["rich"] * units["arm"])
    return units, study


def test_reweighting_undoes_attrition_that_the_covariates_explain():
    units, study = lossy()
    dropped, reweighted = (
        row(study.estimate("y", "arm", (1, 0), covariates="rich", estimator="hajek", missing=missing))
        for missing in ("drop", "reweight")
    )
    seen, weight = units["y"].notna(), pd.Series(np.where(units["arm"], 1 / units["p"], 1 / units["q"]))
    assert dropped.conf_high < 1.5 and reweighted.conf_low < 2 < reweighted.conf_high
    weight /= seen.groupby([units["arm"], units["rich"]]).transform("mean")
    means = [
        np.average(units["y"][rows], weights=weight[rows])
        for rows in (seen & (units["arm"] == arm) for arm in (1, 0))
    ]
    assert reweighted.estimate == pytest.approx(means[0] - means[1], abs=0.02)


def test_a_kind_of_unit_that_never_responds_cannot_be_reweighted():
    units, study = lossy()
    units["y"] = units["y"].mask(units["rich"] * units["arm"] == 1)
    with warned("undefined.*hardly ever have an outcome"):
        assert np.isnan(
            row(study.estimate("y", "arm", (1, 0), covariates="rich", missing="reweight")).estimate
        )


def test_attrition_is_the_contrast_of_having_an_outcome():
    units, study = lossy()
    found, plain = (
        row(study.attrition("y", "arm", (1, 0))),
        study.estimate(1.0 * units["y"].notna(), "arm", (1, 0)),
    )
    assert (found.estimate, found.p_value) == pytest.approx((row(plain).estimate, row(plain).p_value))
    assert found.estimate == pytest.approx(-0.3, abs=0.04)


@pytest.mark.parametrize(
    ("outcome", "missing"), [("y", "drop"), ("y", "reweight"), (outcomes.Bounded("y"), "error")]
)
def test_a_level_without_outcomes_is_said(outcome, missing):
    units, study = lossy(200)
    units["y"] = units["y"].where(units["arm"] == 1)
    with warned("undefined.*outcome"):
        assert np.isnan(row(study.estimate(outcome, "arm", (1, 0), missing=missing)).conf_low)


def test_bounds_need_levels():
    with refused("need exposure levels"):
        lossy(200)[1].estimate(outcomes.Bounded("y"), "arm", effects.Direct())
