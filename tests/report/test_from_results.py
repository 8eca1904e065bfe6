"""Tables, plots and reports straight from a result, also for kinds that netexp does not know."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import netexp as ne
from netexp import designs, effects, outcomes
from netexp.effects.base import Effect, Target
from netexp.effects.weights import scores
from netexp.outcomes.base import Finding, Outcome
from netexp.wording.phrases import Work, cite
from netexp.wording.words import Description
from tests import worlds
from tests.report.reading import sections


@dataclass(frozen=True)
class OwnSlope(Effect):
    treated: int = 1

    def _describe(self):
        return Description("Own slope", "the slope of the outcome in one's own treatment")

    def _targets(self, treatment):
        def weigh(treated):
            return scores(treated, treatment.p)[treatment.own, None]

        obstacles = {"whose arm is certain": ~treatment.is_random[treatment.own]}
        return [Target(self._label, treatment.support, weigh, ("slope",), obstacles, "Nobody peeks.")]

    def _truths(self, oracle):
        raise NotImplementedError


@dataclass(frozen=True)
class Above(Outcome):
    outcome: str
    limit: float

    @property
    def _sources(self):
        return {"outcome": self.outcome}

    def _name(self, names):
        return f"{names[0]} > {self.limit:g}"

    def _describe(self, columns):
        source = Work("Doe 1999", "Doe (1999). On thresholds.")
        return Description(
            "Share with " + columns[0] + f" over {self.limit:g}",
            "Outcomes were cut" + cite(source) + ".",
            "The limit was fixed in advance.",
        )

    def _find(self, estimation, assignment, values):
        return Finding.of(estimation.fit(assignment, 1.0 * (values[0] > self.limit)), estimation)


def test_a_new_effect_and_a_new_kind_of_outcome_describe_themselves(tmp_path):
    units, _ = worlds.village()
    experiment = worlds.experiment(units, designs.Bernoulli({0: "q", 1: "p"}))
    result = experiment.estimate(Above("y", 3), "arm", OwnSlope())
    direct = experiment.estimate(units["y"] > 3, "arm", effects.Direct())
    assert worlds.row(result).estimate == pytest.approx(worlds.row(direct).estimate)
    found = sections(result, tmp_path)
    assert (
        "Share with y over 3 Own slope." in found["Summary"] and "Own slope 120 120" in found["Flow of units"]
    )
    for part in (
        "Nobody peeks.",
        "The limit was fixed in advance.",
        "were cut (Doe 1999).",
        "On thresholds.",
    ):
        assert part in found["Methods"]
    assert (
        "the slope of the outcome in one's own treatment, averaged over all 120"
        in found["How the study was read"]
    )


def test_the_paper_table_counts_the_units_that_entered(tmp_path):
    _, experiment = worlds.village()
    result = experiment.estimate("y", "arm", {"all": {"none": 1, "both": 0.5}, "own": ("direct", "none")})
    entered = experiment.exposures("arm").isin(["direct", "none"]).sum()
    assert f"| N | {entered} |" in result.to_markdown() and "*" not in result.to_markdown()
    assert "{*}{*}{*}" in result.to_latex(stars=True)
    result.to_excel(tmp_path / "table.xlsx")
    assert pd.read_excel(tmp_path / "table.xlsx").iloc[0, 1] == pytest.approx(result.tidy()["estimate"][0])
    assert [label.get_text() for label in result.plot().get_yticklabels()] == ["All", "Own"]
    pyplot.close("all")


def test_a_report_never_mixes_a_result_with_data_that_changed_since(tmp_path):
    units, experiment = worlds.village()
    result = experiment.estimate("y", "arm", ("spillover", "none"), covariates=["x1"])
    whole = sections(result, tmp_path)
    assert {"Balance", "Sensitivity"} < set(whole)
    units["y"] = -units["y"]
    for stale in (result, pickle.loads(pickle.dumps(result))):
        found = sections(stale, tmp_path)
        assert found["Effects"] == whole["Effects"] and "Sensitivity" not in found


def test_variable_labels_serve_and_a_lift_from_a_loss_is_no_fall(tmp_path):
    at = np.arange(100)
    table = pd.DataFrame({"arm": at % 2 * 1.0, "profit": -12 + 5 * (at % 2) + at % 5})
    table.to_stata(
        tmp_path / "units.dta",
        write_index=False,
        version=118,
        variable_labels={"profit": "Profit in β-coins"},
    )
    experiment = ne.Experiment(ne.read_table(tmp_path / "units.dta"), designs.Complete(counts_from="arm"))
    result = experiment.estimate(outcomes.Lift("profit"), "arm", (1, 0))
    assert worlds.row(result).contrast == "1 - 0" and r"Profit in $\beta$-coins (lift)" in result.to_latex()
    assert "Higher: the change is −0.500" in sections(result, tmp_path)["Summary"]
    assert [message.code for message in result.warnings] == ["negative_baseline"]
