"""Computed columns, further tables and stray rows, through study files."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from tests import worlds
from tests.commands import error, rows, run
from tests.report.reading import sections
from tests.studies import COINS, codes, write_study


@pytest.fixture
def units(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": range(1, 121),
            "village": np.arange(120) // 6,
            "arm": rng.integers(0, 2, 120),
            "age": rng.integers(18, 80, 120),
        }
    )
    table.to_csv(tmp_path / "units.csv", index=False)
    waves = [
        table[["id"]].assign(round=at, income=rng.lognormal(size=120), score=rng.normal(size=120))
        for at in (1, 2)
    ]
    pd.concat(waves).sample(frac=1, random_state=0).to_csv(tmp_path / "panel.csv", index=False)
    pd.DataFrame({"village": range(25), "remote": np.arange(25) % 3}).to_csv(
        tmp_path / "villages.csv", index=False
    )
    return table.assign(income=waves[1]["income"], score=waves[1]["score"], earlier=waves[0]["income"])


DERIVE = {
    "log_income": {"log": "income_2"},
    "log_earlier": {"log": "income_1"},
    "capped": {"cap": "income_2", "quantile": 0.9},
    "z": {"standardize": "score_2"},
    "welfare": {"index": ["log_income", "score_2"]},
    "at_risk": {"when": [{"age": ">=65"}, {"age": "<25", "remote": 2}]},
}


def study_of(folder, **analysis):
    data = [{"path": "panel.csv", "wave": "round"}, {"path": "villages.csv", "on": "village"}]
    analysis = {"assignment": "arm", "data": data, "outcomes": list(DERIVE)[2:5]} | analysis
    return write_study(folder, {"path": "units.csv", "id": "id", "derive": DERIVE}, analysis=analysis)


def test_computed_columns_from_a_panel_and_a_table_of_villages(tmp_path, units):
    def by_control(values):
        return (values - values[units["arm"] == 0].mean()) / values[units["arm"] == 0].std()

    study = ne.load_study(study_of(tmp_path, covariates=["log_earlier"]))
    study.analyze()
    expected = {
        "capped": units["income"].clip(upper=units["income"].quantile(0.9)),
        "z": by_control(units["score"]),
        "welfare": (by_control(np.log(units["income"])) + by_control(units["score"])) / 2,
        "at_risk": (units["age"] >= 65) | ((units["age"] < 25) & (units["village"] % 3 == 2)),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(study.units[name], values.astype(float), atol=1e-12)
    said = " ".join(run("check", study.path).out.split())
    assert all(f"The column “{name}” is" in said or f"The column '{name}' is" in said for name in DERIVE)


@pytest.mark.parametrize(
    ("outcome", "covariate"), [("income_2", "log_income"), ("welfare", "income_2"), ("capped", "log_income")]
)
def test_a_covariate_made_from_an_outcome_is_refused(tmp_path, units, outcome, covariate):
    assert "is made from, or is part of, an outcome" in error(
        "analyze", study_of(tmp_path, outcomes=[outcome], covariates=[covariate])
    )


def test_each_new_option_is_in_the_report_and_the_paper_table(tmp_path, units):
    study = study_of(
        tmp_path,
        outcomes=["z"],
        weights="income_1",
        moderators=["age"],
        alternative="greater",
        null_value=-0.2,
    )
    found = sections(ne.load_study(study), tmp_path)
    assert (
        "to be above" in found["Summary"]
        and "slope on age" in found["Who gains"]
        and "sampling weights" in found["Methods"]
    )
    paper = run("analyze", study, "--layout", "paper", "--format", "markdown").out
    assert all(words in paper for words in ("slope on age", "sampling weights", "one-sided"))


def test_init_finds_factors_waves_and_weights(tmp_path):
    ids = np.arange(1, 81)
    first = pd.DataFrame(
        {"record_id": ids, "event": "start", "visit": ids % 2, "call": ids // 2 % 2, "pweight": 1 + ids % 7}
    )
    last = pd.DataFrame({"record_id": ids, "event": "end", "y": 3 * (ids % 2) + ids % 5})
    pd.concat([first, last]).to_csv(tmp_path / "long.csv", index=False)
    made = run(
        "init",
        tmp_path / "long.csv",
        "--assignment",
        "visit",
        "--assignment",
        "call",
        "-o",
        tmp_path / "s.toml",
    )
    assert "may hold sampling weights" in made.err
    found = {row["contrast"]: row["estimate"] for row in rows("analyze", tmp_path / "s.toml")}
    assert found == pytest.approx({"visit": 3, "call": 0, "visit:call": 0})


def test_stray_rows_are_reported_together_with_the_filter_that_drops_them(tmp_path, units):
    units["arm"] = (units["village"] % 2) ^ units["id"].isin([2, 50, 51])
    units.to_csv(tmp_path / "units.csv", index=False)
    keys = {
        "designs": {"d": COINS | {"clusters": "village"}},
        "analysis": {"assignment": "arm", "outcomes": ["score"]},
    }
    assert "where = { village = { not = [0, 8] } }" in error("analyze", write_study(tmp_path, **keys))
    kept = {"path": "units.csv", "id": "id", "where": {"village": {"not": [0, 8]}}}
    assert rows("analyze", write_study(tmp_path, kept, **keys))[0]["n"] == 108


def test_a_stepped_wedge_is_recognized_and_never_called_unbiased(tmp_path):
    table = worlds.table(240, clinic=np.arange(240) // 20, period=np.arange(240) % 4)
    table["arm"] = (table["period"] > table["clinic"] % 3).astype(int)
    table.to_csv(tmp_path / "units.csv", index=False)
    study = write_study(
        tmp_path, analysis={"assignment": "arm", "outcomes": ["x1"], "estimators": ["horvitz_thompson"]}
    )
    result, said = codes(ne.load_study(study).analyze)
    assert "stepped_wedge" in said and not result.diagnostics["unbiased"].any()
    assert (
        "stepped wedge"
        in run("init", tmp_path / "units.csv", "--outcome", "x1", "-o", tmp_path / "new.toml").err
    )
