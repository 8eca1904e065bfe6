"""Messages are data: they have fields, are worded for their reader, and are gathered without loss."""

import pickle

import numpy as np
import pandas as pd

import netexp as ne
from netexp import designs
from netexp.wording.messages import collecting, doubt, gathered, note
from netexp.wording.phrases import STUDY_FILE
from tests import worlds
from tests.commands import run

HALF = designs.Complete(counts_from="arm")


def losing(rates, size=1_000):
    arm = np.arange(2 * size) % 2
    y = np.random.default_rng(0).normal(size=2 * size)
    y[np.arange(2 * size) // 2 >= size * np.array(rates)[arm]] = np.nan
    return ne.Experiment({"arm": arm, "y": y}, HALF).estimate("y", "arm", (1, 0), missing="drop")


def test_a_warning_is_a_string_with_a_code_a_severity_and_fields():
    (message,) = pickle.loads(pickle.dumps(losing([0.92, 0.99]))).warnings
    assert isinstance(message, str) and "99.0% at 1, 92.0% at 0" in message and "outcomes.Bounded" in message
    assert (message.code, message.severity) == ("attrition", "doubt")
    assert (message.fields["outcome"], message.fields["rates"]) == ("y", {1: 0.99, 0: 0.92})
    assert 'kind = "bounded"' in STUDY_FILE(message)


def test_equal_losses_do_not_read_like_unequal_ones():
    (message,) = losing([0.82, 0.82]).warnings
    assert message.severity == "note" and "alike" in message and "bounds" not in message


def test_gathering_loses_no_figure_and_gives_advice_once():
    with collecting(repeat=False) as said:
        for column, count in (("a", 3), ("b", 3), ("c {d}", 40)):
            doubt("gap", "{column:column} lacks {count:#value}.", "Fill them in.", column=column, count=count)
        with collecting(design="coins", subgroup="none"):
            note("tidied", "Dropped {count:#tie}.", count=1)
    assert gathered(said, "doubt") == [
        "'a' lacks 3 values. Likewise for 'b'. 'c {d}' lacks 40 values. Fill them in."
    ]
    assert gathered(said, "note") == ["coins: In the subgroup 'none': Dropped 1 tie."]
    assert said[-1].fields == {"count": 1, "design": "coins", "subgroup": "none"}


def test_the_users_text_is_never_reworded(tmp_path):
    name = 'set missing="drop" TwoStage'
    pd.DataFrame({"arm": [0, 1] * 5, name: [np.nan, *range(9)]}).to_csv(tmp_path / "u.csv", index=False)
    (tmp_path / "s.toml").write_text(
        f"""contrasts = [[1, 0]]
        [units]
        path = "u.csv"
        [designs.d]
        kind = "complete"
        counts_from = "arm"
        [analysis]
        assignment = "arm"
        outcomes = ['{name}']"""
    )
    said = run("analyze", tmp_path / "s.toml", status=2).err
    assert name in said and 'set missing = "drop" in [analysis]' in said
    with worlds.refused('set missing="drop" to leave'):
        ne.load_study(tmp_path / "s.toml").analyze()


def test_a_subgroup_called_none_is_not_the_level_none(study):
    households = pd.read_csv(study.with_name("households.csv"))
    households["school"] = np.where(households["literate"], "some", "none")
    households.to_csv(study.with_name("households.csv"), index=False)
    study.write_text(study.read_text() + 'some = "went to school"\n')
    table = ne.load_study(study).analyze(by="school").to_markdown()
    assert "subgroup went to school less none" in table and "subgroup not told" not in table
