"""Constructed designs keep their constraints, win where they should, and reach a report."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp.moments.exact.lists import ListEngine
from tests import worlds
from tests.commands import edit, error, rows, run
from tests.studies import codes

BOTH = [("direct", "none"), ("spillover", "none")]
VILLAGES = ne.Supposed(30, 20, ties=2.5, ties_between=0.1)


def under(design, units=None, network=VILLAGES.network):
    return ne.Experiment(
        VILLAGES.units if units is None else units, design, exposures.AnyNeighbor(), network=network, id="id"
    )


START = designs.Complete({0: 0.75, 1: 0.25}, blocks="cluster")


@pytest.mark.parametrize("budget", [None, 0.24])
def test_it_wins_within_its_constraints(budget):
    tuned = under(START).tune(BOTH, construct=True, budget=budget)
    experiment = under(tuned.design)
    chances = experiment.probabilities()
    treated = chances["direct"] + chances["both"]
    assert isinstance(experiment._data.setting.engine, ListEngine)
    assert treated.between(0.1, 0.9).all() and treated.mean() <= (budget or 1)
    assert chances["both"].min() >= 0.03 and chances.min().min() > 0
    assert (1 / chances["direct"]).sum() < 0.85 * (1 / under(START).probabilities()["direct"]).sum()
    assert ("fewer units" in repr(tuned)) == (budget is None)  # its own design is over that budget
    assert {"variance", "norm"} <= set(tuned.tidy())


def test_it_depends_on_the_seed_and_not_on_the_order_of_the_rows():
    tables = VILLAGES.units, VILLAGES.units.sample(frac=1, random_state=1), VILLAGES.units
    first, shuffled, other = (
        under(START, table).tune(BOTH, construct=True, seed=seed).design.draws
        for table, seed in zip(tables, (0, 0, 1))
    )
    assert first.equals(shuffled) and not first.equals(other)


def test_a_budget_that_it_cannot_keep_gives_the_best_other_design():
    tuned, said = codes(lambda: under(START).tune(BOTH, construct=True, budget=0.06))
    assert "not_constructed" in said and isinstance(tuned.design, designs.Complete)
    with worlds.refused("AnyNeighbor"):
        ne.Experiment(VILLAGES.units, START).tune((1, 0), construct=True)


def test_blocks_draw_their_rows_independently_and_by_their_weights():
    listed = designs.FromDraws(pd.DataFrame([[0, 0, 1, 0], [1, 1, 0, 1]]), [1, 3], blocks=[0, 1, 0, 1])
    experiment = ne.Experiment(pd.DataFrame(index=range(4)), listed)
    arms = experiment._data.setting.scheme.draw(np.random.default_rng(0), 20_000)
    assert (arms[0] != arms[2]).all() and (arms[1] == arms[3]).all()
    assert np.mean(arms[0] & arms[1]) == pytest.approx(9 / 16, abs=0.015)
    with worlds.refused("not among their rows"):
        experiment.exposures([0, 0, 0, 0])


@pytest.mark.slow
def test_from_the_search_to_a_report_with_the_draws_guarded(study):
    folder = study.parent
    printed = run("tune", study, "--construct", folder / "lists.csv").out
    study.write_text(study.read_text() + printed[printed.index("[designs.tuned]") :])
    assert "lists.csv" in error("tune", study, "--construct", folder / "lists.csv")
    edit(study, 'design = "by_village"\nassignment = "arm"', 'design = "tuned"\nassignment = "drawn.csv"')
    run("report", study, "-o", folder / "plan.html")
    assert "One block of" in (folder / "plan.html").read_text(encoding="utf-8")
    run("assign", study, "--seed", 1, "-o", folder / "drawn.csv")
    assert {row["method"] for row in rows("analyze", study)} == {"exact"}
    assert all(0 < row["p_value"] <= 1 for row in rows("test", study, "--draws", 20))
    lists = pd.read_csv(folder / "lists.csv")
    lists.assign(draw_1=lists["draw_2"]).to_csv(folder / "lists.csv", index=False)
    assert "not the one that drawn.csv was drawn from" in error("analyze", study)
