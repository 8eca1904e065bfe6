"""Every pair of features is refused by name, or finds a truth that is computed apart from the product."""

import numpy as np
import pytest

import netexp as ne
from netexp import designs, effects, estimators, exposures, outcomes
from netexp.inputs.kinds import kinds_in
from tests import combinations, test_contract, worlds
from tests.combinations import DESIGNS, ESTIMATORS, OUTCOMES, QUESTIONS, World
from tests.studies import codes

SIZE = 240
WORLD = World(combinations.make_units(SIZE), worlds.ring_graph(SIZE, 3))
CASES = combinations.all_pairs()


def test_every_exported_kind_is_declared():
    declared = [
        *(make(WORLD.units) for make in DESIGNS.values()),
        *(part for one in QUESTIONS.values() for part in (one.asked, one.exposure)),
        *ESTIMATORS.values(),
        *(one for one, _ in OUTCOMES.values()),
    ]
    exported = {
        kind
        for room in (designs, effects, estimators, exposures, outcomes)
        for kind in kinds_in(room).values()
    }
    assert not exported - set(map(type, declared)) - {estimators.Imputing, estimators.Undefined}


def clusters_of(design):
    if design == "switchback":
        return np.maximum(WORLD.units["period"].to_numpy() - 1, 0)
    return WORLD.units["cluster"].to_numpy() if "clusters" in design else None


def fault_in(case):
    """What is wrong with this case; None if nothing is, and "refused" for a clear refusal."""
    try:
        experiment, _ = codes(lambda: WORLD.experiment(case["design"], case["question"]))
        arms = experiment.assign(2).to_numpy()
        result, _ = codes(lambda: WORLD.estimate(experiment, case, arms))
    except ne.NetexpError as error:
        return "refused" if str(error).count(" ") > 4 else f"unclear: {error}"
    row = next(result.tidy().itertuples())
    doubted = any(one.severity == "doubt" for one in result.warnings)
    if not np.isfinite(row.conf_low):
        return None if doubted else "no interval, and no word why"
    centre = (row.effect_low + row.effect_high) / 2 if case["outcome"] == "bounded" else row.estimate
    slack = (centre - row.conf_low) * 3 if case["outcome"] == "bounded" else 4.5 * row.std_error
    truth = WORLD.truth(case, clusters_of(case["design"]))
    slopes = result.tidy()[1:] if case["option"] == "moderators" else result.tidy()[:0]
    if (slopes["estimate"].abs() > 4.5 * slopes["std_error"] + 0.01).any():
        return "a slope is far from its true zero"
    if abs(centre - truth) > slack + 0.01 * abs(truth):
        return f"{centre:.3f} ({row.std_error:.3f}) for a true {truth:.3f}"
    return None


@pytest.mark.parametrize("design", DESIGNS)
def test_each_pair_is_right_or_refused(design):
    faults = {" + ".join(case.values()): fault_in(case) for case in CASES if case["design"] == design}
    assert not {name: fault for name, fault in faults.items() if fault not in (None, "refused")}
    assert sum(fault is None for fault in faults.values()) > len(faults) / 4


TINY_GRAPH = np.roll(np.eye(6, dtype=int), 1, axis=1)
TINY_GRAPH[0, 3] = 1
TINY = World(
    test_contract.UNITS.assign(
        noise=[3, -9, 4, 0, 12, -5],
        lost=False,
        side=list("eewwew"),
        region=[0, 1, 1, 2, 2, 0],
        weight=[1, 4, 2, 1, 3, 5],
    ),
    TINY_GRAPH,
)
USUAL = {"question": "arms", "estimator": "default", "outcome": "plain", "option": "covariates"}
ENUMERATED = [
    *(
        USUAL | {"question": name, "estimator": "horvitz_thompson" if one.exposure else "default"}
        for name, one in QUESTIONS.items()
        if name not in ("two hops", "custom", "saturation")
    ),
    *(USUAL | {"estimator": name} for name in ESTIMATORS),
    *(
        USUAL | {"estimator": "horvitz_thompson", "option": name}
        for name in ("by", "cluster", "weights", "moderators")
    ),
]


@pytest.mark.parametrize("name", ["bernoulli", "past counts", "bernoulli clusters"])
def test_whatever_is_called_unbiased_is_so_by_enumeration(name):
    design, support = test_contract.DESIGNS[name]
    clusters = np.array(test_contract.CLUSTER) if "clusters" in name else None
    checked = 0
    for case in ENUMERATED:
        mean = 0.0
        try:
            experiment = TINY.experiment(design, case["question"])
            for arms, chance in support:
                result, _ = codes(lambda: TINY.estimate(experiment, case, np.array(arms)))  # noqa: B023
                if not mean and (not result.diagnostics["unbiased"][0] or result.tidy()["n_excluded"][0]):
                    break
                mean += chance * result.tidy()["estimate"][0]
            else:
                checked += 1
                assert mean == pytest.approx(TINY.truth(case, clusters), abs=1e-9), case
        except ne.NetexpError:
            assert not mean, case
    assert checked >= 5
