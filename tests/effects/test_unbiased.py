"""Each effect against its definition, over every assignment of tiny directed, weighted graphs."""

import itertools

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, effects
from tests import oracle, worlds

SIZE = 8
CLUSTER = np.array([0, 1, 2, 3, 3, 4, 5, 0])
CLUSTER_P = np.array([0.3, 0.55, 0.4, 0.65, 0.5, 0.35])
UNITS = worlds.table(
    SIZE,
    block=list("uvuvuvuv"),
    cluster=CLUSTER,
    cluster_p=CLUSTER_P[CLUSTER],
    cluster_q=1 - CLUSTER_P[CLUSTER],
)
WEIGHTS = np.zeros((SIZE, SIZE))
# Fmt: skip.
for unit, friend, weight in [
    (0, 1, 2),
    (1, 2, 1),
    (1, 0, 3),
    (2, 3, 0.5),
    (3, 4, 1),
    (4, 5, 2),
    (4, 3, 1),
    (5, 6, 1),
    (6, 7, 4),
    (7, 0, 1),
    (7, 2, 2),
]:
    WEIGHTS[unit, friend] = weight
REACH = (WEIGHTS > 0) | np.eye(SIZE, dtype=bool)
EACH, EVEN, ODD = np.arange(SIZE), [0, 2, 4, 6], [1, 3, 5, 7]


def coins(chances):
    return list(oracle.independent([{0: 1 - p, 1: p} for p in chances]))


# The design, its support, each unit's atom and each atom's chance.
DESIGNS = {
    "bernoulli": (designs.Bernoulli({0: "q", 1: "p"}), coins(UNITS["p"]), EACH, UNITS["p"].to_numpy()),
    "clusters": (
        designs.Bernoulli({0: "cluster_q", 1: "cluster_p"}, clusters="cluster"),
        oracle.clustered(coins(CLUSTER_P), CLUSTER),
        CLUSTER,
        CLUSTER_P,
    ),
    "complete": (
        designs.Complete({0: 5, 1: 3}),
        oracle.shuffled([0] * 5 + [1] * 3),
        EACH,
        np.full(SIZE, 3 / 8),
    ),
    "blocks": (
        designs.Complete({0: 2, 1: 2}, blocks="block"),
        list(oracle.combined(SIZE, *((part, oracle.shuffled([0, 0, 1, 1])) for part in (EVEN, ODD)))),
        EACH,
        np.full(SIZE, 0.5),
    ),
    "complete clusters": (
        designs.Complete({0: 3, 1: 3}, clusters="cluster"),
        oracle.clustered(oracle.shuffled([0, 0, 0, 1, 1, 1]), CLUSTER),
        CLUSTER,
        np.full(6, 0.5),
    ),
}


def polynomial(order, reach=REACH):
    """Outcomes in which any `order` of the treatments within reach interact."""
    rng = np.random.default_rng(order)
    terms = [
        [
            (list(some), rng.normal(1))
            for count in range(order + 1)
            for some in itertools.combinations(np.flatnonzero(row), count)
        ]
        for row in reach
    ]
    return lambda z: np.array([sum(value * z[some].all() for some, value in unit) for unit in terms])


def linear_in_dose(z):
    return UNITS["x2"].to_numpy() + (2 + UNITS["x1"].to_numpy()) * (WEIGHTS @ z) / WEIGHTS.sum(axis=1)


def expected(y, atom, chances):
    return sum(chance * y(np.array(arms)[atom]) for arms, chance in coins(chances))


def switching(y, atom, chances):
    """Units by atoms: the effect of each atom, with the others drawn independently."""
    sides = [
        [np.where(np.arange(len(chances)) == k, on, chances) for on in (1, 0)] for k in range(len(chances))
    ]
    return np.column_stack([expected(y, atom, on) - expected(y, atom, off) for on, off in sides])


def direct(share=None):
    return lambda y, atom, p: switching(y, atom, p if share is None else 0 * p + share)[EACH, atom]


def indirect(y, atom, p):
    return switching(y, atom, p).sum(axis=1) - direct()(y, atom, p)


def policy(share, versus):
    return lambda y, atom, p: expected(y, atom, 0 * p + share) - expected(y, atom, 0 * p + versus)


# The effect, outcomes that meet its assumption, and each unit's true effect.
EFFECTS = {
    "direct": (effects.Direct(), polynomial(3), direct()),
    "direct at a share": (effects.Direct(0.7), polynomial(3), direct(0.7)),
    "indirect": (effects.Indirect(), polynomial(3), indirect),
    "total": (effects.Total(), polynomial(1), policy(1, 0)),
    "total of order 2": (effects.Total(2), polynomial(2), policy(1, 0)),
    "policy": (effects.Policy(0.6, 0.2), polynomial(3), policy(0.6, 0.2)),
    "additive policy": (effects.Policy(0.6, 0.2, 1), polynomial(1), policy(0.6, 0.2)),
    "dose": (effects.Dose(), linear_in_dose, policy(1, 0)),
}


def weighted_network():
    source, target = np.nonzero(WEIGHTS)
    ids = UNITS["id"].to_numpy()
    ties = pd.DataFrame({"from": ids[source], "to": ids[target], "weight": WEIGHTS[source, target]})
    return ne.Network.from_edges(ties.iloc[::-1], "from", "to", directed=True, weight="weight")


def mean_estimates(study, support, y, effect, **options):
    """The mean over the design, by the steps that `estimate` repeats for each assignment."""
    from netexp.analysis.estimation import Assignment
    from netexp.analysis.population import Missing
    from netexp.analysis.request import Request
    from netexp.analysis.settling import settle
    from netexp.outcomes.base import Plain

    protocol = settle(study._data, Request(effect, covariates=options.get("covariates", ())))
    found = protocol.estimands[0].estimations(protocol, Plain(None), Missing.nobody(protocol.setting))
    values = np.array(
        [
            [
                one.fit(Assignment(protocol.setting, np.array(arms)), y(np.array(arms))).estimate
                for one in found
            ]
            for arms, _ in support
        ]
    )
    arms = np.array(support[7][0])
    assert study.estimate(y(arms), arms, effect, **options).tidy()["estimate"].tolist() == pytest.approx(
        values[7].tolist()
    )
    return np.array([chance for _, chance in support]) @ values, [one.included for one in found]


@pytest.mark.parametrize("covariates", [(), ("x1", "x2")])
@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("design", DESIGNS)
def test_effects_are_unbiased(design, effect, covariates):
    (declared, support, atom, chances), (asked, y, truth) = DESIGNS[design], EFFECTS[effect]
    study = ne.Experiment(UNITS, declared, network=weighted_network(), id="id")
    (mean,), (included,) = mean_estimates(study, support, y, asked, covariates=covariates)
    assert included.sum() >= (
        SIZE if design == "bernoulli" or (design == "clusters" and effect != "dose") else SIZE - 1
    )
    assert mean == pytest.approx(truth(y, atom, chances)[included].mean(), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("design", ["bernoulli", "clusters"])
def test_simulate_finds_the_truth_of_the_definition(design, effect):
    (declared, _, atom, chances), (asked, y, truth) = DESIGNS[design], EFFECTS[effect]
    study = ne.Experiment(UNITS, declared, network=weighted_network(), id="id")
    has_own_dose = (WEIGHTS * np.not_equal.outer(atom, atom)).any(axis=1) | (effect != "dose")
    assert worlds.row(study.simulate(y, asked, draws=2, seed=1)).truth == pytest.approx(
        truth(y, atom, chances)[has_own_dose].mean()
    )


@pytest.mark.parametrize("covariates", [(), ("x1",)])
@pytest.mark.parametrize("design", ["bernoulli", "clusters"])
def test_rings_are_unbiased(design, covariates):
    declared, support, atom, chances = DESIGNS[design]
    places = np.array([0, 0.7, 2.1, 2.6, 4.4, 7, 7.9, 12])
    distance = np.abs(places[:, None] - places)
    y, network = (
        polynomial(2, distance <= 2),
        ne.Network.from_coordinates(UNITS.assign(x=places)[["id", "x"]], 2, id="id"),
    )
    study = ne.Experiment(UNITS, declared, network=network, id="id")
    means, sites = mean_estimates(study, support, y, effects.Rings([0, 1, 2]), covariates=covariates)
    on_each = switching(y, atom, chances)[:, atom].T  # sites by measured units
    for inner, mean, included in zip((0, 1), means, sites):
        ring = (distance > 0) & (distance >= inner) & (distance < inner + 1)
        assert included.tolist() == ring.any(axis=1).tolist()
        assert mean == pytest.approx(
            ((on_each * ring).sum(axis=1)[included] / ring.sum(axis=1)[included]).mean(), abs=1e-10
        )


@pytest.mark.parametrize("design", ["bernoulli", "clusters", "complete"])
@pytest.mark.parametrize("effect", [effects.Dose(), effects.Total()])
def test_a_marketplace_is_unbiased(design, effect):
    declared, support, _, _ = DESIGNS[design]
    rng = np.random.default_rng(5)
    spending = np.array([rng.permutation([0] * 6 + [1, rng.uniform(1, 4)]) for _ in range(11)])
    buyers = pd.DataFrame({"buyer": [f"b{at}" for at in rng.permutation(11)], "income": rng.normal(size=11)})
    row, column = np.nonzero(spending)
    ties = pd.DataFrame(
        {
            "buyer": buyers["buyer"].to_numpy()[row],
            "seller": UNITS["id"].to_numpy()[column],
            "spent": spending[row, column],
        }
    )
    network = ne.Network.from_edges(ties, "buyer", "seller", directed=True, weight="spent")
    study = ne.Experiment(UNITS, declared, network=network, id="id", outcome_units=buyers, outcome_id="buyer")
    slopes = rng.normal(2, size=11)
    (mean,), (included,) = mean_estimates(
        study,
        support,
        lambda z: 5 + slopes * (spending @ z) / spending.sum(axis=1),
        effect,
        covariates="income",
    )
    assert included.all() and mean == pytest.approx(slopes.mean(), abs=1e-10)
