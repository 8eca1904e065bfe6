"""Every design with every exposure, against enumeration. A new class needs only a line in a table here."""

import itertools

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp.variance.choice import choose_bound
from tests import oracle, worlds

SIZE = 6
CLUSTER = [0, 1, 1, 2, 3, 0]
UNITS = worlds.table(
    SIZE,
    block=list("uvuvvu"),
    cluster=CLUSTER,
    cluster_block=["uuvv"[c] for c in CLUSTER],
    cluster_p=[[0.2, 0.5, 0.7, 0.4][c] for c in CLUSTER],
    cluster_q=[[0.8, 0.5, 0.3, 0.6][c] for c in CLUSTER],
    period=[2, 0, 5, 4, 1, 3],
    past=[1, 0, 0, 1, 1, 0],
    village=[0, 0, 1, 1, 0, 1],
    wanted=[True, True, False, True, True, True],
)
U, V = [0, 2, 5], [1, 3, 4]
LISTED = np.random.default_rng(3).integers(0, 2, (40, SIZE))


def balanced_half():
    support = oracle.shuffled([0, 0, 0, 1, 1, 1])
    gaps = [abs(UNITS["x1"] @ (2 * np.array(arms) - 1)) for arms, _ in support]
    return [(arms, 0.1) for (arms, _), gap in zip(support, gaps) if gap < np.median(gaps)]


def two_stage():
    villages, low, high = ([0, 1, 4], [2, 3, 5]), oracle.shuffled([0, 0, 1]), oracle.shuffled([0, 1, 1])
    return oracle.mixture(
        *((0.5, oracle.combined(SIZE, *zip(villages, order))) for order in ((low, high), (high, low)))
    )


def blocked_stages():
    """In each block of two clusters, one gets nothing and the other has half of its units treated."""

    def block(size):
        half = oracle.shuffled([0, 1]) if size == 2 else [((0,), 0.5), ((1,), 0.5)]
        return [(order, p / 2) for arms, p in half for order in (arms + (0,) * size, (0,) * size + arms)]

    return oracle.combined(SIZE, ([0, 5, 1, 2], block(2)), ([3, 4], block(1)))


def balanced_blocks():
    """The two blocks of three share their left-over units, so that three are always treated."""
    few, many = oracle.shuffled([0, 0, 1]), oracle.shuffled([0, 1, 1])
    return oracle.mixture(
        *((0.5, oracle.combined(SIZE, (U, u), (V, v))) for u, v in ((few, many), (many, few)))
    )


rounded = oracle.mixture((0.8, oracle.shuffled([0, 0, 1])), (0.2, oracle.shuffled([0, 1, 1])))
three = {0: 0.5, 1: 0.3, 2: 0.2}
DESIGNS = {
    "bernoulli": (
        designs.Bernoulli({0: "q", 1: "p"}),
        oracle.independent([{0: 1 - p, 1: p} for p in UNITS["p"]]),
    ),
    "three arms": (designs.Bernoulli(three), oracle.independent([three] * SIZE)),
    "bernoulli clusters": (
        designs.Bernoulli({0: "cluster_q", 1: "cluster_p"}, clusters="cluster"),
        oracle.clustered(oracle.independent([{0: 1 - p, 1: p} for p in (0.2, 0.5, 0.7, 0.4)]), CLUSTER),
    ),
    "counts": (designs.Complete({0: 3, 1: 2, 2: 1}), oracle.shuffled([0, 0, 0, 1, 1, 2])),
    "remainders": (
        designs.Complete({0: 0.6, 1: 0.4}, blocks="block"),
        oracle.combined(SIZE, (U, rounded), (V, rounded)),
    ),
    "pattern": (designs.Complete(pattern=[1, 0, 2, 0]), oracle.shuffled([1, 0, 2, 0, 1, 0])),
    "past counts": (
        designs.Complete(counts_from="past", blocks="block"),
        oracle.combined(SIZE, (U, oracle.shuffled([1, 0, 0])), (V, oracle.shuffled([0, 1, 1]))),
    ),
    "complete clusters": (
        designs.Complete({0: 0.75, 1: 0.25}, clusters="cluster"),
        oracle.clustered(oracle.shuffled([0, 0, 0, 1]), CLUSTER),
    ),
    "paired clusters": (
        designs.Complete({0: 1, 1: 1}, blocks="cluster_block", clusters="cluster"),
        oracle.clustered(
            oracle.combined(4, ([0, 1], oracle.shuffled([0, 1])), ([2, 3], oracle.shuffled([0, 1]))), CLUSTER
        ),
    ),
    "two stage": (designs.TwoStage("village", {"low": 1 / 3, "high": 2 / 3}), two_stage()),
    "two stage in blocks": (
        designs.TwoStage("cluster", {"none": 0.0, "half": 0.5}, blocks="cluster_block"),
        blocked_stages(),
    ),
    "balanced remainders": (
        designs.Complete({0: 0.5, 1: 0.5}, blocks="block", remainders="balanced"),
        balanced_blocks(),
    ),
    "switchback": (
        designs.Switchback("period", 1),
        oracle.clustered(oracle.independent([{0: 0.5, 1: 0.5}] * 4), [1, 0, 3, 3, 0, 2]),
    ),
    "rerandomized": (designs.Rerandomized(designs.Complete({0: 3, 1: 3}), ["x1"], 0.5), balanced_half()),
    "from draws in blocks": (
        designs.FromDraws(pd.DataFrame(LISTED[:11], columns=UNITS["id"]), np.arange(1, 12), "block"),
        oracle.combined(
            SIZE,
            *(
                (
                    rows,
                    [(tuple(arms), weight / 66) for weight, arms in enumerate(LISTED[:11, rows].tolist(), 1)],
                )
                for rows in (U, V)
            ),
        ),
    ),
    "from draws": (
        designs.FromDraws(pd.DataFrame(LISTED, columns=UNITS["id"]).iloc[:, ::-1], np.arange(1, 41)),
        [(tuple(arms), weight / 820) for weight, arms in enumerate(LISTED.tolist(), 1)],
    ),
}
DESIGNS = {name: (design, list(support)) for name, (design, support) in DESIGNS.items()}


def by_rules(own, near):
    treated, control = near.count(1), near.count(0)
    if own == 1:
        return "alone" if treated == 0 else "pair" if treated == 1 and control >= 1 else None
    share = treated / max(len(near), 1)
    return None if own != 0 else "some" if 0.25 <= share < 0.75 else "few" if share < 0.25 else None


def by_threshold(own, near):
    agreeing = sum((arm == 1) == (own == 1) for arm in near)
    return ("treated" if own == 1 else "control") if agreeing >= 0.6 * len(near) else None


def local(function):
    return lambda graph: (
        lambda arms: [function(own, [arms[j] for j in np.flatnonzero(row)]) for own, row in zip(arms, graph)]
    )


def two_hop(graph):
    second = (graph @ graph > 0) & (graph == 0) & ~np.eye(SIZE, dtype=bool)

    def expose(arms):
        on = np.array(arms) == 1
        parts = zip(on, graph @ on, second @ on)
        return [
            "_".join(itertools.compress(("direct", "first", "second"), flags)) or "none" for flags in parts
        ]

    return expose


RULES = {
    "alone": {"own": 1, "count": {1: 0}},
    "pair": {"own": [1], "count": {1: 1, 0: ">=1"}},
    "some": {"own": 0, "share": {1: ">=0.25,<0.75"}},
    "few": {"own": 0, "share": {1: "<0.25"}},
}
EXPOSURES = {
    "own arm": (None, local(lambda own, near: own)),
    "any neighbor": (exposures.AnyNeighbor(), oracle.any_neighbor),
    "threshold": (exposures.Threshold(0.6), local(by_threshold)),
    "rules": (exposures.Rules(RULES), local(by_rules)),
    "two hop": (exposures.TwoHop(), two_hop),
    "custom": (
        exposures.Custom(
            lambda arms, ties: np.where((arms + ties @ arms) % 2, "odd", "even"), ["even", "odd"]
        ),
        local(lambda own, near: "odd" if (own + sum(near)) % 2 else "even"),
    ),
}
everything = pytest.mark.parametrize(("design", "exposure"), list(itertools.product(DESIGNS, EXPOSURES)))


def build(design, exposure, graph, **options):
    declared, expose = EXPOSURES[exposure]
    study = worlds.experiment(UNITS, DESIGNS[design][0], declared, graph if declared else None, **options)
    return study, DESIGNS[design][1], expose(graph)


@everything
@pytest.mark.parametrize(("seed", "density", "population"), [(1, 0.25, None), (2, 0.5, "wanted")])
def test_moments_equal_enumeration(design, exposure, seed, density, population):
    study, support, expose = build(
        design, exposure, worlds.random_graph(SIZE, density, seed), population=population
    )
    probabilities = study.probabilities()
    levels, rows = list(probabilities), UNITS["wanted"].to_numpy() if population else slice(None)
    truth = oracle.Truth.of(support, expose, levels, rows)
    assert list(probabilities.index) == list(UNITS["id"][rows])
    np.testing.assert_allclose(probabilities.to_numpy().T.ravel(), truth.pi, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(probabilities.to_numpy().T.ravel() == 0, truth.pi == 0)
    np.testing.assert_allclose(study.design_matrix(levels).toarray(), truth.design, rtol=1e-12, atol=1e-12)

    # The bound counts each cell's impossible partners, so the zeros must be exactly the same.
    possible = np.outer(truth.pi, truth.pi) > 0
    conflicts = study._data.setting.engine.moments(tuple(range(len(levels)))).conflicts
    np.testing.assert_array_equal(conflicts.T.ravel(), ((truth.p == 0) & possible).sum(axis=1))


# Balanced remainders are analyzed given each block's counts; tests/designs/test_fielded.py enumerates that.
@pytest.mark.slow
@pytest.mark.parametrize("exposure", EXPOSURES)
@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "balanced remainders"])
def test_horvitz_thompson_is_unbiased_and_so_is_its_bound(design, exposure):
    study, support, expose = build(design, exposure, worlds.random_graph(SIZE, 0.25, 1))
    positive = study.probabilities() > 0
    levels = max(itertools.combinations(positive, 2), key=lambda pair: positive[list(pair)].all(axis=1).sum())
    rows = positive[list(levels)].all(axis=1).to_numpy()
    truth, potential = (
        oracle.Truth.of(support, expose, levels, rows),
        np.random.default_rng(0).uniform(1, 3, (2, SIZE)),
    )
    z, size = (potential[:, rows] * [[2], [-0.5]]).ravel(), rows.sum()
    bound = z @ truth.aronow_samii @ z / size**2
    options = {"estimator": "horvitz_thompson", "bound": "aronow_samii"}

    # Assignments with the same exposures give the same result, so one of each is enough.
    _, examples, kind = np.unique(truth.indicators, axis=0, return_index=True, return_inverse=True)
    estimates, variances = np.empty((2, len(examples)))
    for at, example in enumerate(examples):
        arms = support[example][0]
        y = np.where(np.array(expose(arms), dtype=object) == levels[0], *potential)
        result = study.estimate(y, arms, dict(zip(levels, (2, -0.5))), **options)
        estimates[at], variances[at] = worlds.row(result).estimate, worlds.row(result).std_error ** 2
        plain = truth.variance_estimate(truth.indicators[example], z)
        if plain < -1e-9:
            assert any("negative" in message for message in result.warnings) and variances[at] > 0
            variances[at] = plain
    chances = np.bincount(kind.ravel(), truth.chances)
    assert chances @ estimates == pytest.approx(z.sum() / size, abs=1e-12)
    assert chances @ variances == pytest.approx(bound, rel=1e-10)
    assert bound >= chances @ (estimates - z.sum() / size) ** 2 - 1e-12


@everything
@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_tight_bound_is_valid(design, exposure, count):
    study, support, expose = build(design, exposure, worlds.random_graph(SIZE, 0.25, 1))
    positive = study.probabilities() > 0
    choices = itertools.combinations(range(positive.shape[1]), min(count, positive.shape[1]))
    levels = max(choices, key=lambda some: positive.iloc[:, list(some)].all(axis=1).sum())
    rows = positive.iloc[:, list(levels)].all(axis=1).to_numpy()
    if rows.any():
        bound = choose_bound(
            "tight", study._data.setting, levels, np.array([1, -0.7, -0.3])[: len(levels)], rows
        )
        worlds.assert_valid(bound, oracle.Truth.of(support, expose, positive.columns[list(levels)], rows))
    else:
        assert count == 3


@pytest.mark.parametrize("design", DESIGNS)
def test_draws_follow_the_design(design):
    scheme, support = worlds.experiment(UNITS, DESIGNS[design][0])._data.setting.scheme, DESIGNS[design][1]
    draws = np.array(scheme.arms)[scheme.arms_of(scheme.draw(np.random.default_rng(0), 40_000))]
    seen = pd.Series(map(tuple, draws.T.tolist())).value_counts(normalize=True).to_dict()
    expected = pd.DataFrame(support).groupby(0)[1].sum().to_dict()
    assert set(seen) <= set(expected)
    assert all(abs(seen.get(arms, 0) - p) < 5 * np.sqrt(p / 40_000) for arms, p in expected.items())


@pytest.mark.parametrize("design", DESIGNS)
def test_assignment_does_not_depend_on_the_order_of_rows(design):
    first, second = (
        worlds.experiment(units, DESIGNS[design][0]) for units in (UNITS, UNITS.iloc[[3, 0, 5, 1, 4, 2]])
    )
    for seed in range(5):
        assert first.assign(seed).to_dict() == second.assign(seed).to_dict()


@pytest.mark.slow
@everything
def test_the_sampler_is_near_enumeration(design, exposure):
    study, support, expose = build(
        design, exposure, worlds.random_graph(SIZE, 0.25, 1), method=ne.MonteCarlo(1_500, 5)
    )
    levels = list(study.probabilities())[:2]
    truth, pi = oracle.Truth.of(support, expose, levels), study.probabilities()[levels].to_numpy().T.ravel()
    joint = (study.design_matrix(levels).toarray() + 1) * np.outer(pi, pi)
    assert (np.abs(joint - truth.p) <= 5 * np.sqrt(truth.p / 1_500) + 1e-12).all()


def test_every_exported_class_is_in_the_tables():
    tested = {type(design).__name__ for design, _ in DESIGNS.values()} | {
        "Custom",
        "RedrawnClusters",  # these two are sampled only
        "Factorial",  # its arms are cells; tests/analysis/test_paper_tables.py enumerates it
    }
    assert {name for name in designs.__all__ if name[0].isupper()} == tested
    tested = {type(exposure).__name__ for exposure, _ in EXPOSURES.values() if exposure} | {
        "Saturation"
    }  # one design only
    assert set(exposures.__all__) == tested
