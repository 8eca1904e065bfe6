"""Leave-out estimators: no bias over every assignment, and closed forms that equal refits."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import netexp as ne
from netexp import designs, exposures
from netexp import estimators as es
from netexp.estimators import network_loora
from tests import oracle, worlds

X = ["x1", "x2"]
PAIRS = [[0, 1], [2, 3], [4, 5], [6, 7]]


def units_of(size):
    return worlds.table(
        size, 4, pair=np.arange(size) // 2, block=np.arange(size) % 2, triple=np.arange(size) // 3
    )


def coins(units):
    return designs.Bernoulli({0: "q", 1: "p"}), list(
        oracle.independent([{0: 1 - p, 1: p} for p in units["p"]])
    )


def enumerate_estimates(study, support, expose, potential, contrast, estimator, covariates=X):
    """The mean and variance over the support, and the last result."""
    estimates = []
    for arms, _ in support:
        y = [potential.get(level, np.zeros(len(arms)))[unit] for unit, level in enumerate(expose(arms))]
        result = study.estimate(y, arms, contrast, estimator=estimator, covariates=covariates)
        estimates.append(worlds.row(result).estimate)
    chances = np.array([chance for _, chance in support])
    return chances @ estimates, chances @ (estimates - chances @ estimates) ** 2, result


def network_cases():
    units = units_of(8)
    yield units, *coins(units), [1, 2, 3, 4, 5, 6, 7, 5]
    clusters = oracle.clustered(oracle.independent([{0: 0.6, 1: 0.4}] * 6), np.arange(12) // 2)
    yield (
        units_of(12),
        designs.Bernoulli({0: 0.6, 1: 0.4}, clusters="pair"),
        clusters,
        (np.arange(12) + 2) % 12,
    )
    blocks = oracle.combined(12, *((range(at, at + 3), oracle.shuffled([0, 0, 1])) for at in range(0, 12, 3)))
    yield (
        units_of(12),
        designs.Complete({0: 2, 1: 1}, blocks="triple"),
        list(blocks),
        (np.arange(12) + 1) % 12,
    )


@pytest.mark.parametrize(
    ("units", "design", "support", "friend"), list(network_cases()), ids=["coins", "clusters", "blocks"]
)
@pytest.mark.parametrize("covariates", [X, []])
def test_network_loora_is_exactly_unbiased(units, design, support, friend, covariates):
    graph, contrast = np.eye(len(units), dtype=int)[friend], {"spillover": 1, "none": -2, "direct": 0.5}
    study = worlds.experiment(units, design, exposures.AnyNeighbor(), graph)
    potential = dict(
        zip(contrast, 5 + units["x1"].to_numpy() + np.random.default_rng(0).normal(size=(3, len(units))))
    )
    mean, _, result = enumerate_estimates(
        study, support, oracle.any_neighbor(graph), potential, contrast, "network_loora", covariates
    )
    assert abs(mean - sum(weight * potential[level].mean() for level, weight in contrast.items())) < 1e-10
    assert result.diagnostics["unbiased"].all()


def test_network_loora_equals_a_refit_for_each_unit():
    units, study = worlds.village(60, 1)
    levels, graph = ["spillover", "none"], worlds.ring_graph(60, 1) + np.eye(60)
    pi, c = study.probabilities()[levels].to_numpy().T.ravel(), np.repeat([1, -1], 60)
    r = np.concatenate([study.exposures("arm") == level for level in levels])
    x, y, d = (
        oracle.regressors(units[X].to_numpy()),
        np.tile(units["y"], 2),
        study.design_matrix(levels).toarray() * np.outer(c, c),
    )
    ridge, damping = (
        np.diag([0, 0, 1, 1]) * (x[:, 2:] ** 2).sum(axis=1).max(),
        1 / (1 + 4 * np.linalg.eigvalsh(d)[-1] / 60),
    )
    f = np.empty(120)
    for unit in range(60):
        w = r * np.tile(graph @ graph[unit] == 0, 2) / pi
        pilot = np.linalg.solve((x.T * w) @ x + ridge, (x.T * w) @ y)
        f[unit::60] = x[unit::60] @ (
            pilot + damping * np.linalg.solve(x.T @ d @ x, x.T @ d @ (w * (y - x @ pilot)))
        )
    found = worlds.row(study.estimate("y", "arm", tuple(levels), covariates=X, estimator="network_loora"))
    assert found.estimate == pytest.approx(c @ (f + r * (y - f) / pi) / 60, rel=1e-10)


def test_network_loora_owns_up_to_a_large_block_and_gives_way_to_qmle():
    _, study = worlds.village(60, 1, designs.Complete({0: 0.7, 1: 0.3}))
    result = study.estimate("y", "arm", ("spillover", "none"), covariates=X, estimator="network_loora")
    assert not result.diagnostics["unbiased"][0] and "not exactly unbiased" in worlds.remarks(result)[0]
    _, study = worlds.village(
        60, 1, designs.Custom(lambda rng: rng.integers(0, 2, 60), [0, 1]), method=ne.MonteCarlo(300, 0)
    )
    result = study.estimate("y", "arm", ("spillover", "none"), covariates=X)
    assert worlds.row(result).estimator == "qmle"
    with pytest.raises(ne.NetexpError, match="Use qmle"):
        study.estimate("y", "arm", ("spillover", "none"), estimator="network_loora")


def two_arm_case(name):
    units = units_of(6 if name == "coins" else 8)
    blocked = oracle.combined(
        8, ([0, 2, 4, 6], oracle.shuffled([0, 0, 0, 1])), ([1, 3, 5, 7], oracle.shuffled([0, 0, 1, 1]))
    )
    design, support = {
        "coins": coins(units),
        "complete": (designs.Complete({0: 5, 1: 3}), oracle.shuffled([0] * 5 + [1] * 3)),
        "blocks": (designs.Complete(counts_from=[1, 1, 0, 1, 0, 0, 0, 0], blocks="block"), blocked),
        "pairs": (
            designs.Complete({0: 1, 1: 1}, blocks="pair"),
            oracle.combined(8, *((pair, oracle.shuffled([0, 1])) for pair in PAIRS)),
        ),
    }[name]
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(len(units), 11))).add_prefix("w")
    potential = dict(
        enumerate(4 + units["x1"].to_numpy() + np.random.default_rng(0).normal(size=(2, len(units))))
    )
    return worlds.experiment(pd.concat([units, wide], axis=1), design), list(support), potential


@pytest.mark.parametrize(("case", "family"), [("coins", es.LooraHT), ("complete", es.LooraDM)])
@pytest.mark.parametrize(("covariates", "ridge"), [(X, 2.0), (X, 0.0), ([f"w{at}" for at in range(11)], 0.3)])
def test_loora_is_unbiased_with_the_stated_variance(case, family, covariates, ridge):
    study, support, potential = two_arm_case(case)
    mean, variance, result = enumerate_estimates(
        study, support, list, potential, (1, 0), family(ridge), covariates
    )
    planned = study.variance(potential, (1, 0), estimators=family(ridge), covariates=covariates).iloc[0]
    assert abs(mean - planned["truth"]) < 1e-10 and result.diagnostics["unbiased"][0]
    assert planned["variance"] == pytest.approx(variance, rel=1e-9) and planned["exact"]


@pytest.mark.parametrize("standardize", [True, False])
def test_loora_equals_a_refit_for_each_unit(standardize):
    units, n = worlds.table(25), 25
    y, d, p = np.random.default_rng(0).normal(3, 1, n), np.arange(n) % 3 == 0, units["p"].to_numpy()
    x = (units[X] - units[X].mean()) / (units[X].std(ddof=0) if standardize else 1)
    m = np.column_stack([x, np.ones(n)])

    def left_out(unit, rows, target):
        rows, target = np.delete(rows, unit, axis=0), np.delete(target, unit)
        return m[unit] @ np.linalg.solve(
            rows.T @ rows + 2 * (m**2).sum(axis=1).max() * np.eye(3), rows.T @ target
        )

    def found(design, estimator):
        result = worlds.row(
            worlds.experiment(units, design).estimate(y, d * 1, (1, 0), estimator=estimator, covariates=X)
        )
        return result.estimate, result.std_error**2

    z, q = 2 * d - 1, np.where(d, p, 1 - p)
    scaled = ((1 - p) / p) ** (z / 2) * y / q
    u = z * (y - [left_out(unit, m / np.sqrt(p * (1 - p))[:, None], scaled) for unit in range(n)]) / q
    assert found(designs.Bernoulli({0: "q", 1: "p"}), es.LooraHT(2, standardize)) == pytest.approx(
        (u.mean(), u.var() / n)
    )
    weights = {True: np.where(d, 1 / (9 * 8), 1 / 16**2), False: np.where(d, 1 / 9**2, 1 / (16 * 15))}
    e = y - [left_out(unit, m, 9 * 16 * 24 / 25 * weights[d[unit]] * y) for unit in range(n)]
    expected = e[d].mean() - e[~d].mean(), 24 / 25 * (e[d].var(ddof=1) / 9 + e[~d].var(ddof=1) / 16)
    assert found(designs.Complete({0: 16, 1: 9}), es.LooraDM(2, standardize)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("case", "estimator"),
    [
        (case, es.Loop(learner))
        for case in ("coins", "complete", "blocks", "pairs")
        for learner in ("linear", "mean")
    ]
    + [("blocks", es.Loop(KNeighborsRegressor(1))), ("pairs", es.Loop(DecisionTreeRegressor(), folds=2))]
    + [("coins", es.Loop(DecisionTreeRegressor(), folds=3)), ("coins", es.Loop()), ("pairs", es.Loop())],
    ids=str,
)
def test_loop_is_exactly_unbiased(case, estimator, monkeypatch):
    monkeypatch.setattr("netexp.estimators.learners._TREES", 10)
    study, support, potential = two_arm_case(case)
    mean, _, result = enumerate_estimates(study, support, list, potential, (1, 0), estimator)
    assert abs(mean - (potential[1] - potential[0]).mean()) < 1e-10 and result.diagnostics["unbiased"][0]


@pytest.mark.parametrize(
    "design", [designs.Bernoulli({0: "q", 1: "p"}), designs.Complete({0: 0.6, 1: 0.4}, blocks="block")]
)
def test_loop_in_closed_form_equals_refits(design):
    units = worlds.table(30, block=np.arange(30) // 5, y=np.random.default_rng(1).normal(size=30))
    study = worlds.experiment(units, design)
    result = study.estimate(
        "y", study.assign(1), (1, 0), estimator=[es.Loop("linear"), es.Loop(LinearRegression())], covariates=X
    )
    closed, refitted = result.unit_effects.values()
    np.testing.assert_allclose(closed, refitted, atol=1e-10)
    assert list(closed.index) == list(units["id"]) and closed.mean() == pytest.approx(
        result.tidy()["estimate"][0]
    )


@pytest.mark.parametrize("design", [designs.Bernoulli({0: 0.7, 1: 0.3}), designs.Complete({0: 20, 1: 10})])
def test_loop_with_means_is_the_difference_in_means(design):
    units = worlds.table(30, y=np.random.default_rng(1).normal(size=30), arm=np.arange(30) % 3 == 0)
    found = worlds.experiment(units, design).estimate("y", "arm", (1, 0), estimator=es.Loop("mean"))
    assert worlds.row(found).estimate == pytest.approx(
        units.groupby("arm")["y"].mean().diff().iloc[1], abs=1e-12
    )


def test_the_covariance_term_of_loop_is_unbiased():
    study, support, potential = two_arm_case("coins")
    effects, terms, chances = [], [], np.array([chance for _, chance in support])
    for arms, _ in support:
        y = np.where(arms, potential[1], potential[0])
        result = study.estimate(y, arms, (1, 0), estimator=es.Loop("mean", covariance=True))
        effects.append(*result.unit_effects.values())
        terms.append(result.diagnostics["covariance_term"][0])
    covariance = np.cov(np.array(effects).T, aweights=chances, bias=True)
    assert chances @ terms == pytest.approx((covariance.sum() - np.trace(covariance)) / 36, rel=1e-9)


def test_the_forest_learns_and_depends_on_the_seed_alone():
    units = worlds.table(150)
    units["y"], design = 5 * np.abs(units["x1"]), designs.Complete({0: 0.5, 1: 0.5})
    units["arm"] = worlds.experiment(units, design).assign(0).to_numpy()
    plain = worlds.experiment(units, design).estimate(
        "y", "arm", (1, 0), estimator=["hajek", "loop"], covariates=X
    )
    other = worlds.experiment(units[::-1], design).estimate(
        "y", "arm", (1, 0), estimator=es.Loop(n_jobs=2), covariates=X
    )
    assert plain.tidy()["std_error"][1] < 0.7 * plain.tidy()["std_error"][0]
    assert plain.tidy()["estimate"][1] == pytest.approx(worlds.row(other).estimate, rel=1e-12)
    assert plain.diagnostics["unbiased"].tolist() == [True, False]


@pytest.mark.parametrize("hc", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("debias", [False, True])
def test_lin_matches_dense_algebra(hc, debias):
    units = worlds.table(40, y=np.random.default_rng(1).normal(size=40), arm=np.arange(40) < 15)
    x = (units[X] - units[X].mean()).to_numpy()
    leverage, means, deltas, variance = np.diag(x @ np.linalg.pinv(x)), [], [], 0
    for rows in (units["arm"].to_numpy(), ~units["arm"].to_numpy()):
        z, y, n = np.column_stack([np.ones(40), x])[rows], units["y"].to_numpy()[rows], rows.sum()
        hat = z @ np.linalg.pinv(z)
        e, h = y - hat @ y, np.diag(hat)
        means.append((np.linalg.pinv(z) @ y)[0])
        deltas.append(np.mean(e * leverage[rows]))
        factor = {"HC0": 1, "HC1": (n - 1) / (n - 2), "HC2": 1 / (1 - h), "HC3": 1 / (1 - h) ** 2}[hc]
        variance += np.sum(e**2 * factor) / (n * (n - 1))
    estimate = means[0] - means[1] - debias * (15 / 25 * deltas[1] - 25 / 15 * deltas[0])
    result = worlds.experiment(units, designs.Complete({0: 25, 1: 15})).estimate(
        "y", "arm", (1, 0), estimator=es.Lin(debias, hc), covariates=X
    )
    assert (worlds.row(result).estimate, worlds.row(result).std_error ** 2) == pytest.approx(
        (estimate, variance)
    )
    assert (
        result.diagnostics["max_leverage"][0] == pytest.approx(leverage.max())
        and not result.diagnostics["unbiased"][0]
    )


def test_leverage_is_lowered_by_trimming_and_named_at_one():
    units = worlds.table(
        40, y=np.arange(40.0), arm=np.arange(40) % 2, rare=np.arange(40) < 2, lone=np.arange(40) == 7
    )
    study = worlds.experiment(units, designs.Complete({0: 20, 1: 20}))
    leverages = study.estimate(
        "y", "arm", (1, 0), estimator=[es.Lin(), es.Lin(trim=0.1)], covariates=X
    ).diagnostics["max_leverage"]
    assert leverages[1] < 0.7 * leverages[0]
    with pytest.raises(ne.NetexpError, match=f"ids {units['id'][1]}, which have a leverage of one"):
        study.estimate("y", "arm", (1, 0), estimator="lin", covariates=["x1", "rare"])
    with pytest.raises(ne.NetexpError, match=f"ids {units['id'][7]}, which have a leverage of one"):
        study.estimate("y", "arm", (1, 0), estimator=es.LooraDM(0), covariates=["x1", "lone"])
    result = study.estimate("y", "arm", (1, 0), estimator=es.Loop("linear"), covariates=["x1", "rare"])
    assert worlds.row(result).std_error > 0 and "leverage of one" in result.warnings[0]


@pytest.mark.parametrize(
    ("case", "estimator", "instead"),
    [
        ("coins", "loora_dm", "loora_ht"),
        ("complete", "loora_ht", "loora_dm"),
        ("blocks", "lin", "loop"),
        ("coins", "lin", "loop"),
        ("coins", "paired", "network_loora"),
    ],
)
def test_an_estimator_outside_its_designs_names_another(case, estimator, instead):
    study, support, potential = two_arm_case(case)
    with pytest.raises(ne.NetexpError, match=f"does not cover this case.*Use {instead}"):
        study.estimate(potential[0], support[3][0], (1, 0), estimator=estimator)


@pytest.mark.parametrize("estimator", ["loora_ht", "loora_dm", "loop", "lin", "paired"])
def test_estimators_for_two_arms_refuse_interference(estimator):
    with pytest.raises(ne.NetexpError, match="without interference.*Use network_loora"):
        worlds.village(30)[1].estimate("y", "arm", ("spillover", "none"), estimator=estimator)


def test_network_loora_on_many_covariates_equals_its_fresh_fits(monkeypatch):
    units, experiment = worlds.village(600)
    units["kind"] = [f"k{at % 50}" for at in range(600)]
    asked, checks = ("y", "arm", ("spillover", "none")), []
    monkeypatch.setattr(
        network_loora,
        "_downdates",
        lambda *given, own=network_loora._downdates: checks.append(1) or own(*given),
    )
    updated = worlds.row(experiment.estimate(*asked, estimator="network_loora", covariates=["kind", "x1"]))
    monkeypatch.setattr(network_loora, "_WIDE", 1_000)
    fresh = worlds.row(experiment.estimate(*asked, estimator="network_loora", covariates=["kind", "x1"]))
    assert checks == [1] and (updated.estimate, updated.std_error) == pytest.approx(
        (fresh.estimate, fresh.std_error), rel=1e-9
    )
