"""Chang's estimators against dense algebra. Moments come from netexp, which the contract test checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import netexp as ne
from netexp import designs
from netexp import estimators as es
from tests import oracle, worlds

CONTRAST, COVARIATES = {"spillover": 1.0, "none": -0.7, "both": 0.4}, ["x1", "x2"]
PAPERS = {"bound": "aronow_samii"}  # the variance as the papers have it, with no small-sample step
PAIR = ("spillover", "none")


class Dense:
    def __init__(self, units, study, outcome, contrast=CONTRAST):
        levels, self.n = list(contrast), len(units)
        self.k, self.x = len(levels), units[COVARIATES].to_numpy()
        self.pi = study.probabilities()[levels].to_numpy().T.ravel()
        self.r = np.concatenate([study.exposures("arm") == level for level in levels]).astype(float)
        self.y, self.c = np.tile(outcome, self.k), np.repeat(list(contrast.values()), self.n)
        self.d = study.design_matrix(levels).toarray()
        never = np.abs(self.d + 1) < 1e-9
        self.bound = self.d + never + np.diag(never.sum(axis=1))
        self.over_p = np.where(
            never, 0, self.bound / np.where(never, 1, (self.d + 1) * np.outer(self.pi, self.pi))
        )

    def regressors(self, estimator):
        return oracle.regressors(self.x, self.k, estimator.slopes == "separate")

    def weights(self, estimator):
        return 1 / self.pi if estimator.weights == "inverse_probability" else np.ones(len(self.pi))

    def qmle(self, estimator):
        x, w = self.regressors(estimator), self.r * self.weights(estimator)
        link = {"linear": lambda index: index, "logit": special.expit, "poisson": np.exp}[estimator.model]
        theta = optimize.root(lambda t: x.T @ (w * (self.y - link(x @ t))), np.zeros(x.shape[1]), tol=1e-13).x
        return x, theta, link

    def imputations(self, estimator):
        x, theta, link = self.qmle(estimator)
        f = link(x @ theta)
        if type(estimator) is es.Qmle:
            return f
        target = f + self.r * (self.y - f) / self.pi if estimator.stabilize else self.r * self.y / self.pi
        d = (self.bound if getattr(estimator, "minimize", "") == "bound" else self.d) * np.outer(
            self.c, self.c
        )
        if isinstance(estimator, es.OptGR) and estimator.model != "linear":

            def loss(t):
                f = link(x @ t)
                pull = d @ (target - f) / self.n
                return (target - f) @ pull / 2, -(
                    x.T * f * (1 - f if estimator.model == "logit" else 1)
                ) @ pull

            return link(x @ optimize.minimize(loss, theta, jac=True, method="BFGS", tol=1e-11).x)
        z = {es.NoHarm: f[:, None], es.OptGR: x, es.OptI: np.column_stack([x[:, : self.k], f])}[
            type(estimator)
        ]
        return z @ np.linalg.solve(z.T @ d @ z, z.T @ d @ target)

    def error(self, z):
        return np.sqrt((self.r * z) @ self.over_p @ (self.r * z)) / self.n

    def generalized(self, f):
        return self.c @ (f + self.r * (self.y - f) / self.pi) / self.n, self.error(self.c * (self.y - f))


@pytest.fixture(scope="module")
def world():
    units, study = worlds.village(300, 2)
    rng = np.random.default_rng(0)
    units["logit"] = rng.random(300) < special.expit(0.7 * units["x1"])
    units["poisson"], units["linear"] = rng.poisson(np.exp(0.5 + 0.3 * units["x1"])), units["y"]
    return units, study


def fit(study, outcome, estimator, contrast=CONTRAST, covariates=COVARIATES, **options):
    options = PAPERS | options
    return worlds.row(
        study.estimate(outcome, "arm", contrast, estimator=estimator, covariates=covariates, **options)
    )


def test_unadjusted_estimators_and_their_intervals(world):
    units, study = world
    dense = Dense(units, study, units["y"])
    weights = (dense.r / dense.pi).reshape(3, -1)
    hajek = np.repeat(weights @ units["y"] / weights.sum(axis=1), dense.n)
    for estimator, f in (("horvitz_thompson", 0 * hajek), ("hajek", hajek)):
        found = fit(study, "y", estimator)
        assert (found.estimate, found.std_error) == pytest.approx(dense.generalized(f), rel=1e-10)
    m = np.outer(dense.r * dense.c, dense.r * dense.c) * dense.over_p
    assert found.df == pytest.approx(np.trace(m) ** 2 / np.trace(m @ m))
    assert found.conf_high - found.estimate == pytest.approx(
        special.stdtrit(found.df, 0.975) * found.std_error
    )
    normal = fit(study, "y", "hajek", interval="normal", level=0.9)
    assert normal.estimate - normal.conf_low == pytest.approx(1.6448536269514722 * found.std_error)


MODELS = [
    family(model, weights, slopes, **extra)
    for model in ("linear", "logit", "poisson")
    for weights, slopes in (("inverse_probability", "shared"), ("none", "separate"))
    for family, extra in [(es.Qmle, {}), (es.OptGR, {"minimize": "bound"})]
    + [
        (family, {"stabilize": stabilize})
        for family in (es.NoHarm, es.OptGR, es.OptI)
        for stabilize in (True, False)
    ]
]


@pytest.mark.parametrize("estimator", MODELS, ids=lambda estimator: estimator._label)
def test_imputing_estimators_match_dense_algebra(world, estimator):
    units, study = world
    dense = Dense(units, study, units[estimator.model])
    result = study.estimate(
        estimator.model, "arm", CONTRAST, estimator=estimator, covariates=COVARIATES, **PAPERS
    )
    found, imputed = worlds.row(result), dense.imputations(estimator)
    if any("edge of its region" in message for message in result.warnings):
        # Said only where the unbounded search runs off, to imputations of nearly 0 or 1.
        assert estimator.model == "logit" and np.minimum(imputed, 1 - imputed).min() < 1e-6
    else:
        assert (found.estimate, found.std_error) == pytest.approx(dense.generalized(imputed), rel=1e-6)


@pytest.mark.parametrize("family", [es.LeastSquares, es.MissingImputed])
@pytest.mark.parametrize("weights", ["inverse_probability", "none"])
@pytest.mark.parametrize("slopes", ["shared", "separate"])
def test_least_squares_has_its_own_linearization(world, family, weights, slopes):
    (units, study), estimator = world, family(weights, slopes)
    dense = Dense(units, study, units["y"])
    x, m = dense.regressors(estimator), dense.weights(estimator)

    def estimate(r, y):
        fitted = x @ oracle.least_squares(x, y, r * m)
        return dense.c @ (fitted if family is es.LeastSquares else r * y + (1 - r) * fitted) / dense.n

    # z is n π times the derivative in R at π. With the sample's residuals in place of y, that is a plug-in z.
    residual = dense.y - x @ oracle.least_squares(x, dense.y, dense.r * m)
    influence = np.array([estimate(dense.pi, cell) for cell in np.eye(len(x))])
    found = fit(study, "y", estimator)
    assert found.estimate == pytest.approx(estimate(dense.r, dense.y), rel=1e-10)
    assert found.std_error == pytest.approx(dense.error(dense.n * influence * residual), rel=1e-8)


def test_lemma_4_1_the_completely_imputed_estimator_is_the_wls_intercepts(world):
    units, study = world
    dense = Dense(units, study, units["y"])
    intercepts = oracle.least_squares(oracle.regressors(dense.x, 3), dense.y, dense.r / dense.pi)[:3]
    assert fit(study, "y", es.LeastSquares()).estimate == pytest.approx(intercepts @ list(CONTRAST.values()))


def test_lemmas_4_3_and_4_5_tell_when_they_equal_generalized_regression(world):
    def same(study, first, second, contrast, covariates=COVARIATES):
        one, other = (
            fit(study, "y", estimator, contrast, covariates).estimate for estimator in (first, second)
        )
        return abs(one - other) < 1e-10

    units, unequal = world
    equal = worlds.experiment(units, designs.Bernoulli({0: 0.6, 1: 0.4}))
    assert same(unequal, es.LeastSquares(), es.Qmle(), PAIR)
    assert not same(unequal, es.LeastSquares("none"), es.Qmle(weights="none"), PAIR)
    assert not same(unequal, es.MissingImputed(), es.Qmle(), PAIR)
    assert same(equal, es.LeastSquares("none"), es.Qmle(weights="none"), (1, 0))
    assert same(equal, es.MissingImputed(), es.Qmle(), (1, 0))
    coins = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}))  # 1 - π joins the column space
    assert same(coins, es.MissingImputed(slopes="separate"), es.Qmle(slopes="separate"), (1, 0), ["x1", "p"])


def test_inconsistency_is_warned_of_only_where_it_holds(world):
    def warns(study, estimator, contrast):
        result = study.estimate("y", "arm", contrast, estimator=estimator, covariates=COVARIATES)
        return any("not consistent" in message for message in result.warnings)

    units, unequal = world
    equal = worlds.experiment(units, designs.Bernoulli({0: 0.6, 1: 0.4}))
    for estimator in (es.LeastSquares("none"), es.MissingImputed()):
        assert warns(unequal, estimator, PAIR) and not warns(equal, estimator, (1, 0))
    assert not warns(unequal, es.LeastSquares(), PAIR)


@pytest.mark.parametrize("seed", range(6))
def test_optimal_estimators_do_no_harm_in_the_limit(seed):
    units, study = worlds.village(
        80, seed, designs.Complete({0: 0.7, 1: 0.3}, blocks="block") if seed % 2 else None
    )
    potential = dict(zip(PAIR, np.random.default_rng(seed).beta(2, 3, (2, 80))))
    for model in ("linear", "logit"):
        chosen = [es.HorvitzThompson(), es.NoHarm(model), es.Qmle(model), es.OptGR(model), es.OptI(model)]
        table = study.variance(potential, PAIR, estimators=chosen, covariates=COVARIATES)
        plain, no_harm, qmle, opt_gr, opt_i = table["variance"]
        assert no_harm <= plain and opt_gr <= qmle and opt_i <= min(no_harm, qmle) * (1 + 1e-12)
        assert (table["bound"] >= table["variance"]).all()


@pytest.mark.parametrize("bound", ["neyman", "aronow_samii"])
def test_opt_gr_is_lin_under_complete_randomization(bound):
    units = worlds.table(400)
    study, noise = (
        worlds.experiment(units, designs.Complete({0: 250, 1: 150})),
        np.random.default_rng(1).normal(size=(2, 400)),
    )
    potential = {1: 50 + 2 * units["x1"] + noise[0], 0: 48 - units["x1"] + 0.1 * units["x2"] + noise[1]}
    chosen = [es.OptGR(slopes="separate"), es.OptGR(slopes="separate", stabilize=False), es.Lin(hc="HC0")]
    variances = study.variance(potential, (1, 0), estimators=chosen, covariates=COVARIATES, bound=bound)[
        "variance"
    ]
    assert variances[0] == pytest.approx(variances[2], rel=1e-9)
    arms = study.assign(0).to_numpy()
    result = study.estimate(
        np.where(arms, potential[1], potential[0]),
        arms,
        (1, 0),
        estimator=chosen,
        covariates=COVARIATES,
        bound=bound,
    )
    assert result.tidy()["std_error"][0] == pytest.approx(result.tidy()["std_error"][2], rel=0.01)
    assert np.abs(result.diagnostics["intercept_eigenvalues"][0]).max() < 1e-10
    assert any("weakly or not at all" in message for message in result.warnings)


@pytest.mark.parametrize(
    "estimator", [es.Qmle(), es.OptGR(), es.OptI(), es.OptGR(slopes="separate"), es.NetworkLoora()]
)
@pytest.mark.parametrize("design", [None, designs.Complete({0: 0.7, 1: 0.3}, blocks="block")])
def test_shifting_the_outcome_or_rescaling_a_covariate_changes_nothing(estimator, design):
    units, study = worlds.village(200, 3, design)
    units["tiny"], units["huge"] = units["x1"] * 1e-9, 5e12 - units["x2"] * 1e9
    before, after = (
        fit(study, "y", estimator, PAIR),
        fit(study, units["y"] + 1e4, estimator, PAIR, ["tiny", "huge"]),
    )
    assert (after.estimate, after.std_error) == pytest.approx((before.estimate, before.std_error), rel=1e-7)


def test_the_check_of_whether_wls_can_do_harm(world):
    units, study = world
    dense = Dense(units, study, units["y"], dict(zip(PAIR, (1, -1))))
    x, d = oracle.regressors(dense.x), dense.d * np.outer(dense.c, dense.c)
    rest, found = (
        np.eye(len(x)) - x @ np.linalg.pinv(x),
        study.identification(PAIR, covariates=COVARIATES).iloc[0],
    )
    assert found["wls_can_harm"] and found["wls_max_harm"] == pytest.approx(
        np.linalg.eigvalsh(rest @ d @ rest - d)[-1]
    )
    assert found["regressor_eigenvalues"] == pytest.approx(np.linalg.eigvalsh(x.T @ d @ x) / dense.n)
    assert found["intercept_eigenvalues"] == pytest.approx(
        np.linalg.eigvalsh(x[:, :2].T @ d @ x[:, :2]) / dense.n
    )
    complete = worlds.experiment(units, designs.Complete({0: 200, 1: 100}))
    harms = [
        complete.identification((1, 0), covariates=COVARIATES, slopes=slopes)["wls_can_harm"][0]
        for slopes in ("shared", "separate")
    ]
    assert harms == [True, False]  # Freedman's critique, and Lin's answer


@pytest.mark.parametrize(
    ("outcome", "estimator", "cause"),
    [
        (lambda units: units["x1"] > 0, es.Qmle("logit"), "separates"),
        (lambda units: (units["x1"] > 1) & units["logit"], es.Qmle("poisson", slopes="separate"), None),
        (lambda units: 0 * units["x1"], es.OptI("logit"), "every outcome at the level"),
    ],
)
def test_a_fit_that_fails_is_undefined_and_says_why(world, outcome, estimator, cause):
    units, study = world
    result = study.estimate(
        outcome(units), "arm", PAIR, estimator=[estimator, "hajek"], covariates=COVARIATES
    )
    assert result.tidy()["estimate"].isna().tolist() == [cause is not None, False]
    assert cause is None or any(cause in message for message in result.warnings)


def test_too_many_covariates_and_a_logit_out_of_range(world):
    units, study = worlds.village(30)
    wide = pd.concat(
        [units, pd.DataFrame(np.random.default_rng(0).normal(size=(30, 25))).add_prefix("w")], axis=1
    )
    small = worlds.experiment(wide, designs.Bernoulli({0: "q", 1: "p"}))
    with pytest.warns(ne.NetexpWarning, match="too few units are observed"):
        assert np.isnan(
            fit(small, "y", es.Qmle(slopes="separate"), (1, 0), [f"w{at}" for at in range(25)]).estimate
        )
    with pytest.raises(ne.NetexpError, match=r"outcomes in \[0, 1\], but the id"):
        fit(world[1], "y", es.Qmle("logit"))
