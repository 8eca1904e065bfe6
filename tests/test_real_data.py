"""Published and independently computed figures. docs/validation.md gives their sources."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import designs, exposures
from netexp import estimators as es
from tests import worlds
from tests.commands import edit, rows, run
from tests.worlds import DATA, refused, warned

pytestmark = worlds.needs_data
CAI = DATA / "cai" / "study.toml"

# Against frs: (norm, off-diagonal norm), or the number of units that the design shuts out.
COMPARISON = {
    "fri": ((4.0, 1.0), (13.1629, 11.0012), (7.3098, 6.0)),
    "srs_none": ((315.3244, 191.7392), (41.7323, 24.6363), 44),
    "srs_frs": ((37.3195, 19.8993), (48.7448, 28.8625), 2),
    "srs_fri1": ((21.4962, 6.9906), (41.6926, 19.0283), (29.5452,)),
    "srs_fri2": ((81.1159, 19.5146), 32, 33),
    "srs_fri3": ((384.8732, 134.6877), 724, 201),
}


def test_insurance_designs():
    table = {(row["design"], row["contrast"]): row for row in rows("compare", CAI)}
    for level, expected in COMPARISON.items():
        for design, figures in zip(("bernoulli", "village", "fine_strata"), expected):
            row = table[design, f"{level} - frs"]
            assert row["n_unreachable"] == {"srs_fri2": 206, "srs_fri3": 689}.get(level, 0)
            if isinstance(figures, int):
                assert (row["norm"], row["n_zero"]) == (None, figures)
            else:
                assert (row["norm"], row["norm_offdiag"])[: len(figures)] == pytest.approx(figures, abs=5e-5)


def test_insurance_effects():
    table = {(row["contrast"], row["estimator"]): row for row in rows("analyze", CAI)}
    for contrast, n, df, *expected in (
        ("fri - frs", 4509, 1302.3, (0.158316, 0.021506), (0.156389, 0.020547)),
        ("srs_frs - frs", 4428, 153.2, (0.046419, 0.040638), (-0.028864, 0.033350)),
        ("srs_fri1 - srs_frs", 4428, 191.8, (-0.039957, 0.049731), (0.067501, 0.038320)),
    ):
        for estimator, figures in zip(("horvitz_thompson", "hajek"), expected):
            row = table[contrast, estimator]
            assert (row["estimate"], row["std_error"]) == pytest.approx(figures, abs=5e-7)
            assert (row["n"], round(row["df"], 1)) == (n, df)


@pytest.mark.slow
def test_insurance_effects_without_a_stated_bound_are_tight():
    study = ne.load_study(CAI)
    old = study.analyze().tidy().query("estimator == 'hajek'")
    del study._file._sections["analysis"]["bound"]
    new = study.analyze().tidy().query("estimator == 'hajek'")
    assert (new["bound"] == "tight").all() and new["estimate"].equals(old["estimate"])
    supposed, variance = (
        dict.fromkeys(study.experiment().probabilities(), "takeup"),
        study.experiment().variance,
    )
    tight, loose = (variance(supposed, study.contrasts, bound=bound) for bound in ("auto", "aronow_samii"))
    assert (tight["bound"] < loose["bound"]).all() and (tight["bound"] >= tight["variance"]).all()


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        ("logit", [(31.740, 33.347), (16.833, 18.441), (16.414, 17.988), (16.407, 17.982)]),
        ("hard", [(43.963, 46.656), (20.074, 22.702), (27.110, 29.638), (13.374, 17.014)]),
        ("linear", [(1480.972, 1497.697), (198.454, 214.787), (59.892, 65.712), (59.839, 65.667)]),
    ],
)
def test_insurance_asymptotic_variances(outcome, expected):
    from benchmarks.common import COVARIATES, insurance, potential_outcomes

    chosen = ["horvitz_thompson", "hajek", "least_squares", "opt_gr"]
    variance = insurance().experiment("bernoulli").variance
    table = variance(
        potential_outcomes(outcome),
        ("srs_none", "frs"),
        estimators=chosen,
        covariates=COVARIATES,
        bound="aronow_samii",
    )
    assert 4509 * table[["variance", "bound"]].to_numpy() == pytest.approx(np.array(expected), abs=5e-4)


@pytest.mark.slow
def test_tuning_the_insurance_design():
    result = ne.load_study(CAI).experiment("bernoulli").tune([("srs_none", "frs"), ("srs_frs", "frs")])
    assert result.tidy().set_index("clusters")["norm"]["none"] < 31.53


def test_insurance_from_its_stata_files(tmp_path):
    raw = (DATA / "cai" / "raw").as_posix()
    (tmp_path / "study.toml").write_text(
        f'contrasts = [["spillover", "none"]]\n[units]\npath = "{raw}/0422survey.dta"\n'
        f'[network]\npath = "{raw}/0422allinforawnet.dta"\nsource = "id"\ntarget = "network_id"\n'
        'directed = true\nnobody = 99\nunknown_ids = "drop"\n[exposure]\nkind = "any_neighbor"\n'
        '[designs.coins]\nkind = "bernoulli"\narms = { 0 = 0.8, 1 = 0.2 }\n'
    )
    with warned("Dropped") as caught:
        table = ne.load_study(tmp_path / "study.toml").compare()
    ties = (
        pd.read_stata(f"{raw}/0422allinforawnet.dta")[["id", "network_id"]].dropna().query("network_id != 99")
    )
    ids, loops = pd.read_stata(f"{raw}/0422survey.dta")["id"], ties["id"] == ties["network_id"]
    kept = ties[~loops].drop_duplicates()
    strangers = ~(kept["id"].isin(ids) & kept["network_id"].isin(ids))
    text = " ".join(str(warning.message) for warning in caught)
    assert f"{loops.sum():,} self-tie" in text and f"{(~loops).sum() - len(kept):,} repeated tie" in text
    assert f"{strangers.sum():,} ties to unknown ids" in text
    assert table["n"][0] == kept[~strangers]["id"].nunique()


@pytest.mark.parametrize(
    ("estimator", "bound", "estimate", "error"),
    [
        ("hajek", "auto", -0.0361319969, 0.1586978181),
        ("horvitz_thompson", "aronow_samii", -0.0361319969, 0.1582178842),
        (es.Lin(hc="HC0"), "auto", -0.0812197975, 0.1471509414),
        (es.Lin(debias=True), "auto", -0.0810366217, None),
        (es.Loop("linear"), "auto", -0.0809872138, 0.0226476507**0.5),
    ],
)
def test_star(estimator, bound, estimate, error):
    coins = isinstance(estimator, es.Loop)
    design = designs.Bernoulli({0: 99 / 157, 1: 58 / 157}) if coins else designs.Complete({0: 99, 1: 58})
    men = ne.Experiment(ne.read_table(DATA / "star" / "men.csv"), design)
    found = worlds.row(
        men.estimate("GPA_year1", "sfsp", (1, 0), estimator=estimator, covariates="gpa0", bound=bound)
    )
    assert (found.estimate, found.std_error) == pytest.approx((estimate, error or found.std_error), abs=5e-10)


def test_hotspots():
    sites = ne.read_table(DATA / "hotspots" / "sites.csv").set_index("hotspot")
    network = ne.Network.from_coordinates(sites[["x", "y"]], 0.5)
    experiment = ne.Experiment(
        sites, designs.Complete({0: 20, 1: 10}), exposures.AnyNeighbor(), network=network
    )
    table = experiment.estimate(
        "Y", "Z", [(level, "none") for level in ("direct", "spillover", "both")], bound="aronow_samii"
    ).tidy()
    assert table["n"].tolist() == [30, 19, 19]
    assert table["estimate"].tolist() == pytest.approx([-17.113503, -0.046939, -9.612613], abs=5e-7)
    assert (table["std_error"] ** 2).tolist() == pytest.approx([216.486334, 166.340659, 141.998678], abs=5e-7)


def test_macroinsurance():
    firms = ne.read_table(DATA / "macroinsurance" / "firms.csv")
    experiment = ne.Experiment(firms, designs.Complete(counts_from="treat", blocks="pair"), id="clientid")
    with refused("Not a pair .* in 40 groups"):
        experiment.estimate("o7", "treat", (1, 0), estimator="paired")
    chosen = [
        es.Paired(kind, drop_incomplete=True) for kind in ("none", "ols", "fixed_effects", "lasso", "refit")
    ]
    result = experiment.estimate(
        "o7", "treat", (1, 0), estimator=chosen, covariates=list(firms.filter(like="x"))
    )
    table = result.tidy()
    assert (table["n"] == 2 * 1_403).all() and table["estimate"][0] == pytest.approx(-91.197196, abs=5e-7)
    assert ((table["estimate"] - table["estimate"][0]).abs() < table["std_error"]).all()
    assert any("take the column's mean" in message for message in result.warnings)


def test_rsby_direct_effects_are_within_village_differences():
    households = ne.read_table(DATA / "rsby" / "households.csv")
    design = designs.TwoStage("id", {0: 0.39, 1: 0.79}, saturation_from="A", counts_from="Z")
    experiment = ne.Experiment(households, design, exposures.Saturation(), id="X")
    means = households.pivot_table("Y", ["A", "id"], "Z")
    gaps, sizes = means[1] - means[0], households.groupby(["A", "id"]).size()
    for saturation in (0, 1):
        result = experiment.estimate("Y", "Z", design.effects(saturation, 1 - saturation)["direct"])
        assert worlds.row(result).method == "exact" and worlds.row(result).std_error > 0
        usable = gaps[saturation].dropna()
        expected = np.average(usable, weights=sizes[saturation][usable.index])
        assert worlds.row(result).estimate == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_facebook_hubs_are_rare_but_never_impossible():
    network = ne.Network.from_edges(ne.read_table(DATA / "facebook" / "edges.txt"), 0, 1)
    units = pd.DataFrame({"y": np.random.default_rng(0).normal(size=4_039)})
    experiment = ne.Experiment(
        units, designs.Bernoulli({0: 0.5, 1: 0.5}), exposures.AnyNeighbor(), network=network
    )
    with warned("too rare to estimate.*min_probability.*another exposure"):
        row = experiment.complexity(("spillover", "none")).iloc[0]
    assert row["n_zero"] == 0 and 0 < row["min_probability"] < 1e-300 and np.isfinite(row["norm"])
    for least in (0, 0.01):
        found = worlds.row(
            experiment.estimate("y", experiment.assign(1), ("spillover", "none"), min_probability=least)
        )
        assert np.isfinite([found.estimate, found.std_error, found.df]).all() and (found.n_excluded > 0) == (
            least > 0
        )


@pytest.mark.parametrize(
    ("contrast", "estimate", "error", "ends"),
    [
        (("treated_1", "control_1"), -1648.5306, 1063.21, (-3739.7, 446.7)),
        (("treated_0", "control_0"), 1984.4248, 1214.15, (-365.1, 4417.0)),
        (("treated_1", "treated_0"), -15900.3966, None, (-np.inf, np.inf)),
        (("control_1", "control_0"), 6568.0497, None, (-np.inf, np.inf)),
    ],
)
def test_rsby_complier_effects(contrast, estimate, error, ends):
    design = designs.TwoStage("id", {0: 0.39, 1: 0.79}, saturation_from="A", counts_from="Z")
    experiment = ne.Experiment(
        ne.read_table(DATA / "rsby" / "households.csv"), design, exposures.Saturation(), id="X"
    )
    options = {"estimator": "horvitz_thompson", "bound": "aronow_samii", "interval": "normal"}
    found = worlds.row(experiment.estimate(ne.outcomes.Compliers("Y", "D"), "Z", contrast, **options))
    assert found.estimate == pytest.approx(estimate, abs=5e-5)
    assert found.std_error == pytest.approx(error or found.std_error, abs=5e-3)
    assert (found.conf_low, found.conf_high) == pytest.approx(ends, abs=0.05)


def test_macroinsurance_bounds():
    """The reference's errors are HC0's; Neyman's are larger by about one part in three thousand."""
    experiment = ne.Experiment(
        ne.read_table(DATA / "macroinsurance" / "firms.csv"), designs.Complete(counts_from="treat")
    )
    bounds = [ne.outcomes.Bounded("o7", method) for method in ("lee", "manski")]
    result = experiment.estimate(bounds, "treat", (1, 0), interval="normal")
    (lee, manski), lost = result.tidy().itertuples(), worlds.row(experiment.attrition("o7", "treat", (1, 0)))
    assert (lee.effect_low, lee.effect_high) == pytest.approx((-99.4659, -82.1672), abs=5e-5)
    assert (manski.effect_low, manski.effect_high) == pytest.approx((-232.695, 54.376), abs=5e-4)
    errors = [*result.diagnostics.loc[0, ["effect_low_se", "effect_high_se"]], lost.std_error]
    assert (
        errors == pytest.approx([64.6089, 55.1223, 0.004782], rel=5e-4)
        and round(lost.estimate, 6) == 0.002038
    )
    assert (lee.conf_low, lee.conf_high) == pytest.approx((-218.57, 19.45), abs=0.06)


@pytest.mark.parametrize(
    ("file", "flags", "edits", "finding"),
    [
        ("star/men.csv", "--assignment sfsp --outcome GPA_year1", {}, "the estimate is −0.04"),
        ("macroinsurance/firms.csv", "--outcome o7", {}, "Attrition"),
        (
            "rsby/households.csv",
            "--assignment Z --outcome Y",
            {'"indirect"]': '"total"]'},
            "the estimate is −770",
        ),
    ],
)
def test_a_published_file_goes_from_init_to_a_report(tmp_path, file, flags, edits, finding):
    study = tmp_path / "study.toml"
    run("init", DATA / file, "-o", study, *flags.split())
    for old, new in edits.items():
        edit(study, old, new)
    run("report", study, "-o", tmp_path / "report.html")
    assert finding in (tmp_path / "report.html").read_text()
