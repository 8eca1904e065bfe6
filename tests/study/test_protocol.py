"""A study is worked out once: `check`, the plan, the report and `analyze` say the same of it."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import netexp as ne
from netexp import designs, effects, exposures
from netexp.inputs.toml_text import toml_value
from netexp.results import shown_rows
from tests import worlds
from tests.commands import edit, rows, run
from tests.report.reading import sections

SHARES = {"0": 0.6, "1": 0.4}
DESIGNS = [
    {"kind": "bernoulli", "arms": SHARES},
    {"kind": "complete", "arms": SHARES},
    {"kind": "complete", "arms": SHARES, "blocks": "block"},
    {"kind": "complete", "arms": {"0": 0.55, "1": 0.45}, "blocks": "block", "remainders": "balanced"},
    {"kind": "bernoulli", "arms": SHARES, "clusters": "cluster"},
]
NETWORK = {"path": "ties.csv", "directed": True}
QUESTIONS = [
    {"contrasts": [["1", "0"]]},
    {"contrasts": [["spillover", "none"]], "network": NETWORK, "exposure": {"kind": "any_neighbor"}},
    {"contrasts": [{"kind": "total"}, {"kind": "direct"}], "network": NETWORK},
]
OPTIONS = st.fixed_dictionaries(
    {"missing": st.sampled_from(["error", "drop", "reweight"])},
    optional={
        "covariates": st.just(["x1", "x2"]),
        "cluster": st.just("thirty"),
        "min_probability": st.just(0.15),
        "estimators": st.sampled_from([["hajek"], ["horvitz_thompson", "qmle"]]),
        "primary": st.just("qmle"),
    },
)


def write_study(folder, keys):
    (folder / "study.toml").write_text(
        "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items())
    )
    return ne.load_study(folder / "study.toml")


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])
@given(st.sampled_from(DESIGNS), st.sampled_from(QUESTIONS), OPTIONS)
def test_all_commands_agree(tmp_path_factory, design, question, options):
    folder = tmp_path_factory.mktemp("study")
    at = np.arange(240)
    units = worlds.table(240, block=at // 10, cluster=at // 2, thirty=at // 30)
    units.to_csv(folder / "units.csv", index=False)
    source, target = np.nonzero(worlds.ring_graph(240) * (at[:, None] % 17 > 0))
    ids = units["id"].to_numpy()
    pd.DataFrame({"from": ids[source], "to": ids[target]}).to_csv(folder / "ties.csv", index=False)
    analysis = {"assignment": "arms.csv", "outcomes": ["y"], "data": "endline.csv", **options}
    keys = {
        "units": {"path": "units.csv", "id": "id"},
        "designs": {"d": design},
        "analysis": analysis,
    } | question
    planned = write_study(folder, keys)
    plan = sections(planned, folder)
    before = repr(planned.check())
    planned.assign(folder / "arms.csv", seed=3)
    units[["id"]].assign(y=units["x1"] + np.sin(at)).to_csv(folder / "endline.csv", index=False)
    study = write_study(folder, keys)
    report = sections(study, folder)
    main = [one for one in shown_rows(study.analyze()) if one.details.is_primary]
    texts = [
        plan["Estimands"] + plan["Planned analysis"],
        before,
        repr(study.check()),
        report["How the study was read"],
    ]
    for one, text in itertools.product(main, (" ".join(text.split()) for text in texts)):
        assert f"Primary estimator: {one.name('estimator')}." in text
        assert re.search(f"variance: {re.escape(one.words.plain('variance', one.row['bound']))}[.,]", text)
        assert re.search(
            f"{re.escape(one.name('contrast'))}: [^:]* averaged over {one.facts['population']}\\.", text
        )
    assert "seed 3. Its record verifies" in report["Methods"]
    assert ("only on its own arm." in report["Methods"]) == ("network" not in question)


def test_check_shows_how_each_column_and_row_was_read(study):
    households = pd.read_csv(study.with_name("households.csv"))
    households["opened_account"] = (
        households["opened_account"].map({1: "Yes", 0: "No"}).mask(households.index < 7)
    )
    households.to_csv(study.with_name("households.csv"), index=False)
    edit(study, 'id = "id"', 'id = "id"\nwhere = { age = ">=18" }')
    table = {(row["column"], row["role"]): row for row in rows("check", study)}
    assert table["opened_account", "outcome"] == {
        "column": "opened_account",
        "role": "outcome",
        "read_as": "Yes → 1, No → 0",
        "missing": 7,
    }
    assert {
        ("id", "id"),
        ("village", "blocks"),
        ("age", "where"),
        ("arm", "assignment"),
        ("friend_id", "target of ties"),
    } < set(table)
    ran = run("check", study)
    text = " ".join(ran.out.split())
    for part in (
        'age = ">=18" leaves out 0 of 1,589 rows',
        "4,007 directed ties",
        "40 blocks of",
        "match a unit",
    ):
        assert part in text
    assert "cannot be analyzed as things stand" in ran.err


def test_init_ends_by_showing_what_it_understood(study):
    out = run(
        "init", study.with_name("households.csv"), "-o", study.with_name("mine.toml"), "--outcome", "savings"
    ).out
    assert "Primary estimator: weighted means" in out and "Columns" in out


def test_a_two_stage_design_implies_its_exposure():
    units = worlds.table(120, village=np.arange(120) // 10)
    design = designs.TwoStage("village", {"low": 0.2, "high": 0.6})
    implied, stated = (worlds.experiment(units, design, one) for one in (None, exposures.Saturation()))
    arms = stated.assign(1)
    effects = design.effects("high", "low")
    pd.testing.assert_frame_equal(*(one.estimate("x1", arms, effects).tidy() for one in (implied, stated)))
    assert list(implied.probabilities()) == [0, 1]


def test_a_marketplace_has_balance_and_a_test_of_no_effect():
    rng = np.random.default_rng(0)
    buyers = pd.DataFrame({"id": [f"b{i}" for i in range(60)], "age": rng.normal(size=60)})
    ties = pd.DataFrame({"source": np.repeat(buyers["id"], 2), "target": rng.integers(8, size=120)})
    network = ne.Network.from_edges(ties, directed=True)
    coins = designs.Bernoulli({0: 0.6, 1: 0.4})
    market = ne.Experiment(
        {"id": range(8)}, coins, network=network, id="id", outcome_units=buyers, outcome_id="id"
    )
    support = np.array(list(itertools.product((0, 1), repeat=8)))
    chances = np.where(support, 0.4, 0.6).prod(axis=1)
    p = np.array(
        [
            worlds.row(
                market.test("age", arms, null="no_effect", contrasts=effects.Dose(), draws=9, seed=0)
            ).p_value
            for arms in support[::8]
        ]
    )
    assert all(chances[::8][p <= level].sum() <= level + 1e-9 for level in p)
    row = worlds.row(market.balance(support[77], effects.Dose(), ["age"]))
    assert 0 < row.joint_p_value <= 1 and row.n == 60
    with worlds.refused("outcome units have none"):
        market.test("age", support[77], null="no_spillover", draws=9, seed=0)


def test_balance_uses_the_values_that_were_observed():
    units = worlds.table(200, arm=np.arange(200) % 2)
    units["income"] = (units["x2"] + 10 * units["arm"]).mask(np.arange(200) % 3 == 0)
    row = (
        worlds.experiment(units, designs.Complete(counts_from="arm"))
        .balance("arm", (1, 0), ["income"])
        .tidy()
        .iloc[0]
    )
    by_arm = units.groupby("arm")["income"]
    assert [row["mean_0"], row["mean_1"], row["n"]] == pytest.approx([*by_arm.mean(), by_arm.count().sum()])
    assert row["std_error"] == pytest.approx(np.sqrt((by_arm.var() / by_arm.count()).sum()), rel=0.01)
