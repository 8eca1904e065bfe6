"""Every feature, declared once, with the truth that it must find. tests/test_combinations.py crosses them.

Outcomes are a baseline, plus DIRECT if treated, plus SPILLOVER times what reaches a unit from its friends.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import netexp as ne
from netexp import designs, effects, estimators, exposures, outcomes
from tests import worlds

DIRECT = 2.0
SPILLOVER = 1.0
HALF = {0: 0.5, 1: 0.5}


def make_units(size):
    rng = np.random.default_rng(5)
    index = np.arange(size)
    cluster = np.cumsum(rng.random(size) < 0.5)
    cluster -= cluster[0]
    cluster = np.minimum(cluster, cluster.max() // 2 * 2 - 1)
    return worlds.table(
        size,
        cluster=cluster,
        cluster_pair=cluster // 2,
        pair=index // 2,
        block=index // 12,
        region=cluster // 8,
        period=index,
        side=np.where(rng.random(size) < 0.5, "east", "west"),
        noise=rng.normal(size=size),
        lost=rng.random(size) < 0.1,
        hidden=0,
        weight=rng.lognormal(0, 0.5, size),
    )


DESIGNS = {
    "coins": lambda units: designs.Bernoulli({0: "q", 1: "p"}),
    "complete": lambda units: designs.Complete(HALF),
    "blocks": lambda units: designs.Complete(HALF, blocks="block"),
    "pairs": lambda units: designs.Complete(HALF, blocks="pair"),
    "clusters": lambda units: designs.Bernoulli(HALF, clusters="cluster"),
    "paired clusters": lambda units: designs.Complete(HALF, blocks="cluster_pair", clusters="cluster"),
    "two stages": lambda units: designs.TwoStage("block", {"low": 0.25, "high": 0.5}),
    "switchback": lambda units: designs.Switchback("period", 1),
    "rerandomized": lambda units: designs.Rerandomized(designs.Complete(HALF), ["x1"], 0.5),
    "redrawn": lambda units: designs.RedrawnClusters(HALF, radius=1),
    "listed": lambda units: designs.FromDraws(
        pd.DataFrame(np.random.default_rng(1).integers(0, 2, (3000, len(units))), columns=units["id"])
    ),
    "listed in blocks": lambda units: designs.FromDraws(
        pd.DataFrame(np.random.default_rng(1).integers(0, 2, (64, len(units))), columns=units["id"]),
        blocks="block",
    ),
    "factorial": lambda units: designs.Factorial(
        {"call": designs.Complete(HALF, clusters="cluster"), "visit": designs.Bernoulli(HALF)}
    ),
    "custom": lambda units: designs.Custom(lambda rng: rng.integers(0, 2, len(units)), [0, 1]),
}


@dataclass(frozen=True)
class Question:
    asked: object
    exposure: object = None
    reach: str = "share"  # what reaches a unit: "nothing", "any" treated friend, or their "share"
    direct: float = 0.0  # how much of each effect is in the truth
    spillover: float = 0.0
    of_own_cluster: float = 0.0  # and of the spillover from a unit's own cluster, besides
    baseline: float = 0.0  # how much of DIRECT + SPILLOVER is in the mean that a lift divides by


QUESTIONS = {
    "arms": Question((1, 0), reach="nothing", direct=1),
    "any neighbor": Question(("spillover", "none"), exposures.AnyNeighbor(), "any", spillover=1),
    "threshold": Question(("treated", "control"), exposures.Threshold(1.0), direct=1, spillover=1),
    "rules": Question(
        ("alone", "none"),
        exposures.Rules({"alone": {"own": 1, "count": {1: 0}}, "none": {"own": 0, "count": {1: 0}}}),
        direct=1,
    ),
    "two hops": Question(("first_second", "none"), exposures.TwoHop(), "any", spillover=1),
    "custom": Question(
        ("on", "off"),
        exposures.Custom(lambda arms, ties: np.where(arms, "on", "off"), ["off", "on"]),
        "nothing",
        direct=1,
    ),
    "saturation": Question(("treated_high", "control_high"), exposures.Saturation(), "nothing", direct=1),
    "direct": Question(effects.Direct(), direct=1, of_own_cluster=1),
    "indirect": Question(effects.Indirect(), spillover=1, of_own_cluster=-1),
    "total": Question(effects.Total(), direct=1, spillover=1),
    "policy": Question(effects.Policy(0.6, 0.4), direct=0.2, spillover=0.2, baseline=0.4),
    "dose": Question(effects.Dose(), spillover=1),
    "dose per weight": Question(effects.Dose(per="weight"), spillover=1),
    "rings": Question(effects.Rings([0, 1]), spillover=1),
}

ESTIMATORS = {
    "default": None,
    "horvitz_thompson": estimators.HorvitzThompson(),
    "hajek": estimators.Hajek(),
    "qmle": estimators.Qmle(),
    "network_loora": estimators.NetworkLoora(),
    "learner": estimators.NetworkLoora(learner=DecisionTreeRegressor(max_depth=2)),
    "no_harm": estimators.NoHarm(),
    "opt_i": estimators.OptI(),
    "opt_gr": estimators.OptGR(),
    "least_squares": estimators.LeastSquares(),
    "missing_imputed": estimators.MissingImputed(),
    "lin": estimators.Lin(),
    "loop": estimators.Loop("linear"),
    "loora_ht": estimators.LooraHT(),
    "loora_dm": estimators.LooraDM(),
    "paired": estimators.Paired(),
}

# Each kind with its truth, from the plain effect and the mean that is compared with.
OUTCOMES = {
    "plain": ("y", lambda effect, base: effect),
    "lift": (outcomes.Lift("y"), lambda effect, base: effect / base),
    "lift of a ratio": (outcomes.Lift(outcomes.Ratio("y", "two")), lambda effect, base: effect / base),
    "ratio": (outcomes.Ratio("y", "two"), lambda effect, base: effect / 2),
    "bounded": (outcomes.Bounded("y"), lambda effect, base: effect),
    "compliers": (outcomes.Compliers("y", "half_y"), lambda effect, base: 2.0),
}

OPTIONS = {
    "none": {},
    "covariates": {"covariates": ["x1", "x2"]},
    "cluster": {"cluster": "region"},
    "drop": {"missing": "drop"},
    "reweight": {"missing": "reweight", "covariates": ["x1"]},
    "by": {"by": "side"},
    "aronow_samii": {"bound": "aronow_samii"},
    "hac_psd": {"bound": "hac_psd"},
    "min_probability": {"min_probability": 0.05},
    "winsorize": {"winsorize": 0.05, "covariates": ["x2"]},
    "weights": {"weights": "weight"},
    "moderators": {"moderators": ["x1"]},
    "one-sided": {"alternative": "greater", "null_value": -0.5},
    "hidden_ties": {"hidden_ties": "hidden"},
    "normal": {"interval": "normal", "level": 0.9},
}

FACTORS = {
    "design": DESIGNS,
    "question": QUESTIONS,
    "estimator": ESTIMATORS,
    "outcome": OUTCOMES,
    "option": OPTIONS,
}


def all_pairs():
    """Every two features of different factors, with the other factors at their first."""
    usual = {factor: next(iter(features)) for factor, features in FACTORS.items()}
    cases = [
        usual | {first: one, second: other}
        for first, second in itertools.combinations(FACTORS, 2)
        for one in FACTORS[first]
        for other in FACTORS[second]
    ]
    return [dict(case) for case in dict.fromkeys(tuple(case.items()) for case in cases)]


@dataclass
class World:
    units: pd.DataFrame
    graph: np.ndarray
    _experiments: dict = field(default_factory=dict)

    def experiment(self, design, question):
        """`design` is a name in DESIGNS, or a design."""
        question = QUESTIONS[question]
        key = design, question.exposure, question.reach == "nothing"
        key = tuple(one if isinstance(one, str | bool) else id(one) for one in key)
        if key not in self._experiments:
            declared = DESIGNS[design](self.units) if isinstance(design, str) else design
            is_exact = isinstance(
                declared, designs.Bernoulli | designs.Complete | designs.Switchback | designs.FromDraws
            )
            is_exact &= not isinstance(question.exposure, exposures.TwoHop | exposures.Custom)
            method = (
                "auto"
                if is_exact or question.exposure is None and design in ("two stages", "factorial")
                else ne.MonteCarlo(4000, 0)
            )
            ties = (
                self.graph
                if question.reach != "nothing"
                or design == "redrawn"
                or isinstance(question.exposure, exposures.Custom)
                else None
            )
            self._experiments[key] = worlds.experiment(
                self.units, declared, question.exposure, ties, method=method
            )
        return self._experiments[key]

    @property
    def baseline(self):
        return 10 + 0.3 * self.units["x1"].to_numpy() + 0.2 * self.units["noise"].to_numpy()

    def estimate(self, experiment, case, arms):
        question = QUESTIONS[case["question"]]
        asked, given = question.asked, arms
        if case.get("design") == "factorial":  # the factor visit is the treatment
            arms = np.array([int(arm.endswith("1")) for arm in given])
            asked = experiment._data.design.effects()["visit"] if asked == (1, 0) else asked
        share = self.graph @ arms / self.graph.sum(axis=1)
        reached = {"nothing": 0, "any": share > 0, "share": share}[question.reach]
        y = self.baseline + DIRECT * arms + SPILLOVER * reached
        options = OPTIONS[case["option"]]
        if "missing" in options:
            y = np.where(self.units["lost"], np.nan, y)
        self.units[["y", "half_y", "two"]] = np.column_stack([y, y / 2, 0 * y + 2])
        outcome = OUTCOMES[case["outcome"]][0]
        return experiment.estimate(outcome, given, asked, estimator=ESTIMATORS[case["estimator"]], **options)

    def truth(self, case, clusters=None):
        question = QUESTIONS[case["question"]]
        together = 0 if clusters is None else clusters[:, None] == clusters
        within = ((self.graph * together).sum(axis=1) / self.graph.sum(axis=1)).mean()
        effect = (
            question.direct * DIRECT + (question.spillover + question.of_own_cluster * within) * SPILLOVER
        )
        base = self.baseline.mean() + question.baseline * (DIRECT + SPILLOVER)
        if case["question"] == "dose per weight":
            effect *= np.mean(1 / self.graph.sum(axis=1))
        if case["question"] == "direct":
            base += SPILLOVER / 2
        if case["question"] == "indirect" and case["outcome"] == "compliers":
            return 2 * SPILLOVER / 2 / (DIRECT / 2)
        return OUTCOMES[case["outcome"]][1](effect, base)
