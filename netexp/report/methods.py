"""The methods paragraph: sentences for what was run, and the works that they cite."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from netexp._version import __version__
from netexp.experiment import Experiment
from netexp.inputs.cells import cell_text
from netexp.results import Estimates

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
_TESTS = {
    "no_effect": "The hypothesis of no effect at all was tested by a studentized randomization test",
    "no_spillover": (
        "The hypothesis of no spillover was tested by holding focal units' arms fixed and redrawing the "
        "rest (Athey et al. 2018)"
    ),
}


def _listed(items: Iterable[Any], separator: str = ", ") -> str:
    *others, last = map(str, items)
    return f"{separator.join(others)}{separator.strip(', ')} and {last}" if others else last


def describe_design(table: Mapping[str, Any]) -> str:
    text = _DESIGNS.get(table["kind"], table["kind"])
    for key, words in (("clusters", "of whole clusters"), ("blocks", "within blocks")):
        if key in table:
            source = table[key]["kind"].replace("_", " ") if isinstance(table[key], dict) else table[key]
            text += f" {'over clusters' if table['kind'] == 'two_stage' else words}" + (
                f" ({source})" if isinstance(source, str) else ""
            )
    if isinstance(table.get("arms"), dict):
        text += ", with " + _listed(
            f"{arm} {share:g}" if isinstance(share, float) else f"{arm} {share}"
            for arm, share in table["arms"].items()
        )
    elif "pattern" in table:
        text += ", in the pattern " + " ".join(map(str, table["pattern"]))
    return text + (", keeping the fielded counts" if "counts_from" in table else "")


def setting_sentences(
    sections: Mapping[str, Any], experiment: Experiment, fielded: str | None, methods: Iterable[str]
) -> list[str]:
    size, exposure = len(experiment._data.units), sections.get("exposure", {}).get("kind")
    if fielded is None:
        first = (
            f"Designs for {size:,} units were compared by the largest eigenvalue of their design matrix "
            "(Chang 2023)."
        )
    else:
        first = (
            f"The analysis takes the {size:,} units to have been assigned by "
            f"{describe_design(sections['designs'][fielded])}."
        )
    assumption = (
        _EXPOSURES.get(exposure, exposure) + " (Aronow and Samii 2017)" if exposure else "its own arm"
    )
    moments = "simulated, for some designs at least" if "monte_carlo" in set(methods) else "computed exactly"
    if fielded is not None and "monte_carlo" in set(methods):
        moments = f"estimated from {experiment._setting.draws:,} simulated assignments"
    return [
        first,
        f"A unit's outcome is assumed to depend only on {assumption}.",
        f"Exposure probabilities, single and joint, were {moments}, with netexp {__version__}.",
    ]


def estimate_sentences(result: Estimates, analysis: Mapping[str, Any]) -> list[str]:
    rows, estimators = result.tidy(), []
    for label in rows["estimator"].unique():
        kind, _, options = label.partition("(")
        stabilized = kind in ("no_harm", "opt_gr", "opt_i") and "stabilize=False" not in options
        estimators.append(
            _ESTIMATORS.get(kind, kind)
            + ", stabilized" * stabilized
            + (f", with {options[:-1]}" if options else "")
        )
    sentences = [f"Effects were estimated by {_listed(estimators, '; ')}."]
    covariates = analysis.get("covariates") or []
    if covariates and not rows["estimator"].isin(["hajek", "horvitz_thompson"]).all():
        sentences.append(
            f"Adjusted estimates use {_listed([covariates] if isinstance(covariates, str) else covariates)}."
        )
    variances = [_VARIANCES.get(name, f"{name} standard errors") for name in rows["bound"].dropna().unique()]
    if variances:
        reference = "the normal distribution" if analysis.get("interval") == "normal" else "Student's t"
        sentences.append(f"The {100 * result.level:g}% intervals use {_listed(variances)}, with {reference}.")
    if rows["n_excluded"].any():
        sentences.append(
            "Units that could not be at every level of a contrast, or were otherwise excluded as the "
            "warnings say, are not part of its estimand."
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
