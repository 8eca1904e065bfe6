import numpy as np
import pytest
from scipy import stats

import netexp as ne
from netexp import designs, effects, outcomes
from tests import worlds
from tests.worlds import refused, row, warned

PLAIN = {"estimator": "horvitz_thompson", "bound": "aronow_samii", "interval": "normal"}


def trial(size=400, compliers=0.6):
    units, rng = worlds.table(size), np.random.default_rng(4)
    study = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}))
    units["arm"] = study.assign(1).to_numpy()
    units["took"] = np.maximum(units["arm"] * (rng.random(size) < compliers), rng.random(size) < 0.2)
    units["y"] = 9 + units["x1"] + 2 * units["took"] + rng.normal(size=size)
    units["visits"] = 1 + rng.poisson(2 + units["arm"])
    return units, study


@pytest.mark.parametrize("options", [PLAIN, {"interval": "normal", "covariates": "x1", "estimator": "qmle"}])
def test_fiellers_ends_are_where_the_adjusted_outcome_is_just_rejected(options):
    units, study = trial(2000)
    result = study.estimate(outcomes.Compliers("y", "took"), "arm", (1, 0), **options)
    found, (top, bottom) = (
        row(result),
        study.estimate(["y", "took"], "arm", (1, 0), **options).tidy()["estimate"],
    )
    assert found.estimate == pytest.approx(top / bottom)
    assert result.diagnostics["first_stage"][0] == pytest.approx(bottom)
    assert "exclusion" in repr(result) and "monotonicity" in repr(result) and not result.warnings
    for end in (found.conf_low, found.conf_high):
        adjusted = row(study.estimate(units["y"] - end * units["took"], "arm", (1, 0), **options))
        assert abs(adjusted.estimate / adjusted.std_error) == pytest.approx(stats.norm.ppf(0.975))


def test_a_weak_first_stage_gives_an_unbounded_interval():
    _, study = trial(compliers=0.0)
    result = study.estimate(outcomes.Compliers("y", "took"), "arm", (1, 0))
    assert (row(result).conf_low, row(result).conf_high) == (-np.inf, np.inf)
    assert any("weak" in text for text in result.warnings) and any(
        "unbounded" in text for text in result.warnings
    )


def test_lift_and_ratio_follow_the_delta_method():
    units, study = trial()
    arm, weight = units["arm"], np.where(units["arm"], 1 / units["p"], 1 / units["q"])
    y, visits = (
        [np.average(units[name], weights=weight * (arm == a)) for a in (0, 1)] for name in ("y", "visits")
    )
    lift, ratio = (
        study.estimate([outcomes.Lift("y"), outcomes.Ratio("y", "visits")], "arm", (1, 0)).tidy().itertuples()
    )
    rates = np.divide(y, visits)
    linear = [
        units["y"] * np.where(arm, 1, y[1] / y[0]) / y[0],
        (units["y"] - rates[arm] * units["visits"]) / np.array(visits)[arm],
    ]
    assert (lift.estimate, ratio.estimate) == pytest.approx((y[1] / y[0] - 1, rates[1] - rates[0]))
    assert [lift.std_error, ratio.std_error] == pytest.approx(
        study.estimate(linear, "arm", (1, 0)).tidy()["std_error"].tolist()
    )


def test_the_indirect_complier_effect_divides_by_the_direct_first_stage():
    units, _ = trial()
    study = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}), None, worlds.ring_graph(400))
    top, bottom = (
        row(study.estimate(*asked)).estimate
        for asked in (("y", "arm", effects.Indirect()), ("took", "arm", effects.Direct()))
    )
    assert row(
        study.estimate(outcomes.Compliers("y", "took"), "arm", effects.Indirect())
    ).estimate == pytest.approx(top / bottom)


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [
        (outcomes.Compliers("y", "zero"), "take-up never varies"),
        (outcomes.Ratio("y", "arm"), "denominator's mean is zero"),
        (outcomes.Lift("arm"), "is zero"),
    ],
)
def test_nothing_to_divide_by_is_said(outcome, cause):
    units, study = trial()
    units["zero"] = 0
    with warned(cause):
        assert np.isnan(row(study.estimate(outcome, "arm", (1, 0))).estimate)


def test_an_estimator_that_is_not_linear_is_refused():
    with refused("linear in the outcome"):
        trial()[1].estimate(
            outcomes.Lift("took"), "arm", (1, 0), estimator=ne.estimators.Qmle("logit"), covariates="x1"
        )


def test_simulate_takes_ratios():
    units, study = trial()
    units["no"], units["yes"] = 0, np.arange(400) % 2
    supposed = {
        0: outcomes.Compliers("x1", "no"),
        1: outcomes.Compliers(units["x1"] + 3 * units["yes"], "yes"),
    }
    found = row(study.simulate(supposed, (1, 0), draws=200, seed=1))
    assert found.truth == pytest.approx(3) and found.coverage > 0.9
