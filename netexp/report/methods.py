"""The methods paragraph: sentences for what was run, and the works that they cite."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from netexp._version import __version__
from netexp.experiment import Experiment
from netexp.inputs.cells import cell_text
from netexp.inputs.checks import as_list
from netexp.report.words import Words, plain
from netexp.results import Estimates
from netexp.wording.counting import listed

# A work is listed if the text names it in this form.
_WORKS = {
    "Abadie et al. 2026": (
        "Abadie, Ghadiri, Jadbabaie and JafariNodeh (2026). Unbiased regression-adjusted estimation of "
        "average treatment effects in randomized controlled trials."
    ),
    "Aronow and Samii 2017": (
        "Aronow and Samii (2017). Estimating average causal effects under general interference, with "
        "application to a social network experiment."
    ),
    "Athey et al. 2018": "Athey, Eckles and Imbens (2018). Exact p-values for network interference.",
    "Bai et al. 2023": (
        "Bai, Jiang, Romano, Shaikh and Zhang (2023). Covariate adjustment in experiments with matched pairs."
    ),
    "Bojinov et al. 2023": (
        "Bojinov, Simchi-Levi and Zhao (2023). Design and analysis of switchback experiments."
    ),
    "Fieller 1954": "Fieller (1954). Some problems in interval estimation.",
    "Gao and Ding 2023": (
        "Gao and Ding (2023). Causal inference in network experiments: regression-based analysis and "
        "design-based properties."
    ),
    "Imbens and Manski 2004": (
        "Imbens and Manski (2004). Confidence intervals for partially identified parameters."
    ),
    "Lee 2009": (
        "Lee (2009). Training, wages, and sample selection: estimating sharp bounds on treatment effects."
    ),
    "Chang 2023": "Chang (2023). Design-based estimation theory for complex experiments.",
    "Holm 1979": "Holm (1979). A simple sequentially rejective multiple test procedure.",
    "Lei and Ding 2021": (
        "Lei and Ding (2021). Regression adjustment in completely randomized experiments with a diverging "
        "number of covariates."
    ),
    "Leung 2022": "Leung (2022). Causal inference under approximate neighborhood interference.",
    "Lin 2013": (
        "Lin (2013). Agnostic notes on regression adjustments to experimental data: reexamining Freedman's "
        "critique."
    ),
    "Wu and Gagnon-Bartsch 2017": (
        "Wu and Gagnon-Bartsch (2017). The LOOP estimator: adjusting for covariates in randomized "
        "experiments."
    ),
}
_DESIGNS = {
    "bernoulli": "independent (Bernoulli) draws",
    "complete": "complete randomization",
    "two_stage": "two-stage randomization",
    "rerandomized": "rerandomization on covariates",
    "from_draws": "a draw from a stated list of assignments",
    "switchback": "a switchback design (Bojinov et al. 2023)",
    "redrawn_clusters": "independent draws over graph clusters that were themselves random",
}
_EXPOSURES = {
    "any_neighbor": "its own arm and whether any neighbour was treated",
    "threshold": "its own arm and whether enough of its neighbours shared it",
    "rules": "its own arm and the counts of arms among its neighbours",
    "two_hop": "its own arm and whether anyone one or two ties away was treated",
    "saturation": "its own arm and its cluster's saturation",
}
_ESTIMATORS = {
    "horvitz_thompson": "the Horvitz–Thompson estimator (Aronow and Samii 2017)",
    "hajek": "the Hájek estimator (Aronow and Samii 2017)",
    "least_squares": "least squares (Chang 2023)",
    "missing_imputed": "the missing-imputed estimator (Chang 2023)",
    "qmle": "generalized regression (Chang 2023)",
    "no_harm": "no-harm generalized regression (Chang 2023)",
    "opt_gr": "optimal generalized regression (Chang 2023)",
    "opt_i": "optimal imputed generalized regression (Chang 2023)",
    "network_loora": (
        "network LOORA, netexp's own extension of leave-one-out ridge adjustment (Abadie et al. 2026) to "
        "networks, whose intervals are supported by simulation and not by a theorem"
    ),
    "weighting": "weighting outcomes that were centred on independent units",
    "adjusted_weighting": "weighting outcomes that were centred by a regression on independent units",
    "loora_ht": "leave-one-out ridge adjustment of Horvitz–Thompson (Abadie et al. 2026)",
    "loora_dm": "leave-one-out ridge adjustment of the difference in means (Abadie et al. 2026)",
    "loop": "the LOOP estimator (Wu and Gagnon-Bartsch 2017)",
    "lin": "regression within each arm (Lin 2013; Lei and Ding 2021)",
    "paired": (
        "the matched-pairs estimator (Bai et al. 2023), which is about the population from which the units "
        "were sampled"
    ),
}
_VARIANCES = {
    "aronow_samii": "the conservative Aronow–Samii variance bound (Aronow and Samii 2017)",
    "tight": "netexp's tight variance bound, which is valid for any outcomes, with a small-sample correction",
    "hac_psd": "the network HAC variance with a positive semidefinite kernel (Gao and Ding 2023)",
    "neyman": "Neyman's conservative variance bound",
    "hac": "the network HAC variance (Leung 2022)",
    "loora": "LOORA's residual variance",
    "loop": "LOOP's leave-one-out variance",
    "pairs_of_pairs": "the pairs-of-pairs variance",
    "classical": "the classical paired variance",
}
_OUTCOMES = {
    r"\(compliers in |\(lift\)$": "Ratios of effects have Fieller's intervals (Fieller 1954).",
    r"\(Lee bounds\)$": "Bounds under attrition trim the level with more respondents (Lee 2009).",
    r" bounds\)$": "Intervals around bounds cover the effect itself (Imbens and Manski 2004).",
}
_MISSING = {
    "drop": "Any units without an outcome were left out.",
    "reweight": "Units with an outcome were weighted by their estimated chance of having one.",
}
_TESTS = {
    "no_effect": "The hypothesis of no effect at all was tested by a studentized randomization test",
    "exposure": "The exposure was tested by redrawing assignments that keep the levels of focal units",
    "no_spillover": (
        "The hypothesis of no spillover was tested by holding focal units' arms fixed and redrawing the "
        "rest (Athey et al. 2018)"
    ),
}


def describe_design(table: Mapping[str, Any], words: Words) -> str:
    text = _DESIGNS.get(table["kind"], table["kind"])
    for key, phrase in (
        ("clusters", "over clusters" if table["kind"] == "two_stage" else "of whole clusters"),
        ("blocks", "within blocks"),
    ):
        if key in table:
            source = table[key]
            named = plain(source["kind"]) if isinstance(source, dict) else listed(map(words, as_list(source)))
            text += f" {phrase}" + f" ({named})" * (len(named) < 80)
    if isinstance(table.get("arms"), dict):
        shares = {
            arm: f"{100 * one:.3g}%" if isinstance(one, float) else words(one)
            for arm, one in table["arms"].items()
        }
        text += ", with " + listed(f"{share} in the arm {words(arm)}" for arm, share in shares.items())
    elif "pattern" in table:
        text += ", in the pattern " + " ".join(map(str, table["pattern"]))
    return text + (", keeping the fielded counts" if "counts_from" in table else "")


def exposure_sentence(sections: Mapping[str, Any]) -> str:
    exposure = sections.get("exposure", {}).get("kind")
    if exposure:
        return (
            f"A unit's outcome is assumed to depend only on {_EXPOSURES.get(exposure, exposure)} (Aronow "
            "and Samii 2017)."
        )
    if "outcome_units" in sections:
        return "An outcome is assumed to depend only on the arms of the randomized units to which it is tied."
    effects = any(isinstance(one, dict) and "kind" in one for one in as_list(sections.get("contrasts", [])))
    return (
        "A unit's outcome is assumed to depend only on its own "
        f"arm{' and those of its neighbours' * (effects and 'network' in sections)}."
    )


def setting_sentences(
    sections: Mapping[str, Any],
    experiment: Experiment,
    fielded: str | None,
    methods: Iterable[str],
    words: Words,
) -> list[str]:
    size = len(experiment._data.units)
    if fielded is None:
        first = f"Designs for {size:,} units were compared by the variance that each allows (Chang 2023)."
    else:
        first = (
            f"The analysis takes the {size:,} units to have been assigned by "
            f"{describe_design(sections['designs'][fielded], words)}."
        )
    moments = "simulated, for some designs at least" if "monte_carlo" in set(methods) else "computed exactly"
    if fielded is not None and "monte_carlo" in set(methods):
        moments = f"estimated from {experiment._setting.draws:,} simulated assignments"
    return [
        first,
        exposure_sentence(sections),
        f"Exposure probabilities, single and joint, were {moments}, with netexp {__version__}.",
    ]


def estimate_sentences(result: Estimates, analysis: Mapping[str, Any], words: Words) -> list[str]:
    rows, estimators = result.tidy(), []
    for label in rows["estimator"].unique():
        kind, _, options = label.partition("(")
        stabilized = kind in ("no_harm", "opt_gr", "opt_i") and "stabilize=False" not in options
        estimators.append(
            _ESTIMATORS.get(kind, kind)
            + ", stabilized" * stabilized
            + (f", with {options[:-1]}" if options else "")
        )
    sentences = [f"Effects were estimated by {listed(estimators, '; ')}."]
    covariates = analysis.get("covariates") or []
    if covariates and not rows["estimator"].isin(["hajek", "horvitz_thompson"]).all():
        sentences.append(f"Adjusted estimates use {listed(map(words, as_list(covariates)))}.")
    variances = [_VARIANCES.get(name, f"{name} standard errors") for name in rows["bound"].dropna().unique()]
    if variances:
        reference = "the normal distribution" if analysis.get("interval") == "normal" else "Student's t"
        sentences.append(f"The {100 * result.level:g}% intervals use {listed(variances)}, with {reference}.")
    sentences += [text for ending, text in _OUTCOMES.items() if rows["outcome"].str.contains(ending).any()]
    sentences += [_MISSING[analysis["missing"]]] if analysis.get("missing") in _MISSING else []
    if rows["n_excluded"].any():
        sentences.append(
            "Units that could not be at every level of a contrast, or were otherwise excluded as the "
            "flow of units shows, are not part of its estimand."
        )
    if rows.groupby("estimator").size().max() > 1:
        sentences.append(
            "Adjusted p-values control the family-wise error over each estimator's outcomes and contrasts "
            "(Holm 1979)."
        )
    return sentences


def test_sentences(tests: pd.DataFrame) -> list[str]:
    return [
        f"{_TESTS[row.null]}, over {'all ' if row.method == 'exact' else ''}{cell_text(row.draws)} "
        "assignments."
        for row in tests.drop_duplicates("null").itertuples()
    ]


def cited(text: str) -> list[str]:
    return [work for key, work in _WORKS.items() if re.search(rf"[(;] ?{re.escape(key)}", text)]
