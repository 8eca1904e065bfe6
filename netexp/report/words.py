"""Plain words for the names in a study: the user's own [labels] first, and then netexp's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from netexp.analysis.questions import parse_estimands
from netexp.contrasts import Contrast
from netexp.experiment import Experiment
from netexp.inputs.labels import label_text
from netexp.study.study import Study
from netexp.wording.counting import capital, listed

_LEVELS = {
    "any_neighbor": {
        "none": "untreated with no treated neighbour",
        "direct": "treated with no treated neighbour",
        "spillover": "untreated with a treated neighbour",
        "both": "treated with a treated neighbour",
    },
    "threshold": {
        "treated": "treated among treated neighbours",
        "control": "untreated among untreated neighbours",
    },
}
_PAIRS = {
    ("direct", "none"): "Direct effect",
    ("spillover", "none"): "Spillover effect",
    ("both", "none"): "Direct and spillover effect",
}
_EFFECTS = [
    (r"(direct|indirect|total|overall)", r"\1 effect"),
    (r"dose", "effect of a full dose"),
    (r"direct\(share=(.*)\)", r"direct effect with a share of \1 treated"),
    (r"total\(order=(.*)\)", r"total effect, with up to \1 treatments interacting"),
    (r"policy\(share=([^,]*), versus=([^,)]*).*", r"treating a share of \1 against \2"),
    (r"ring (.*)", r"effect at a distance of \1"),
]
_NAMES = {
    "horvitz_thompson": "Horvitz–Thompson",
    "hajek": "weighted means (Hájek)",
    "least_squares": "least squares",
    "missing_imputed": "regression on imputed outcomes",
    "qmle": "weighted regression",
    "no_harm": "no-harm regression",
    "opt_gr": "optimal regression",
    "opt_i": "optimal imputation",
    "network_loora": "leave-out regression (network LOORA)",
    "loora_ht": "leave-out regression (LOORA-HT)",
    "loora_dm": "leave-out regression (LOORA-DM)",
    "loop": "leave-one-out imputation (LOOP)",
    "lin": "regression within arms (Lin)",
    "paired": "matched pairs",
    "weighting": "weighted outcomes",
    "adjusted_weighting": "weighted outcomes with covariates",
    "tight": "tight bound",
    "aronow_samii": "Aronow–Samii bound",
    "neyman": "Neyman's bound",
    "hac": "network HAC",
    "hac_psd": "conservative network HAC",
    "no_effect": "no effect at all",
    "no_spillover": "no spillover",
    "exposure": "the levels capture all spillover",
}


def plain(name: str) -> str:
    """For an estimator, a variance or a hypothesis. Options follow as they are stated."""
    kind, _, options = str(name).partition("(")
    return _NAMES.get(kind, kind.replace("_", " ")) + (f", with {options[:-1]}" if options else "")


@dataclass(frozen=True, eq=False)
class Words:
    labels: Mapping[str, str]
    exposure: str | None
    contrasts: Mapping[str, Contrast]  # by their labels in results

    @classmethod
    def of(cls, study: Study, experiment: Experiment) -> "Words":
        sections = study._sections
        given = [
            study._contrasts(sections.get(name, {}))
            for name in ("", "analysis", "test", "balance", "simulation")
        ]
        found = [one for some in given if some for one in parse_estimands(some, experiment._setting)]
        contrasts = {one.label: one for one in found if isinstance(one, Contrast)}
        return cls(sections.get("labels", {}), sections.get("exposure", {}).get("kind"), contrasts)

    def __call__(self, name: Any) -> str:
        """Return the words for a column, a design or a subgroup."""
        return self.labels.get(str(name), str(name))

    def outcome(self, name: str) -> str:
        """Names such as "revenue / visits" and "y (compliers in took)" have their columns labelled."""
        parts = re.split(r"( / | \(compliers in | \(lift\)$| \(\w+ bounds\)$|\)$|=)", name)
        return self.labels.get(name) or "".join(self.labels.get(part, part) for part in parts)

    def level(self, name: Any) -> str:
        text = label_text(name)
        if text in self.labels:
            return self.labels[text]
        if self.exposure == "saturation":
            arm, _, saturation = text.partition("_")
            return f"{arm.replace('control', 'untreated')} at saturation {self(saturation)}"
        if self.exposure is None and re.fullmatch("[0-9]+|True|False", text):
            return f"arm {text}"
        return _LEVELS.get(str(self.exposure), {}).get(text, text)

    def comparison(self, label: str, quoted: bool = False) -> str:
        """What a contrast compares; empty for an effect."""
        if label not in self.contrasts:
            return ""
        contrast = self.contrasts[label]
        names = [f"“{self.level(name)}”" if quoted else self.level(name) for name in contrast.names]
        if contrast.coefficients in ((1, -1), (-1, 1)):
            return " vs ".join(names[:: int(contrast.coefficients[0])])
        return listed(
            f"{weight:g} × {name}".replace("-", "−", 1 * (weight < 0))
            for weight, name in zip(contrast.coefficients, names)
        )

    def contrast(self, label: str) -> str:
        """A short name for a contrast or effect."""
        contrast = self.contrasts.get(label)
        if label in self.labels and (contrast is None or label not in map(str, contrast.names)):
            return self.labels[label]
        if contrast is not None and contrast.name is None:
            builtin = self.exposure == "any_neighbor" and contrast.coefficients == (1, -1)
            return (builtin and _PAIRS.get((contrast.names[0], contrast.names[1]))) or self.comparison(label)
        for pattern, words in _EFFECTS:
            if match := re.fullmatch(pattern, label):
                return capital(match.expand(words))
        return label

    def within(self, message: str) -> str:
        """A message with the study's contrasts and levels, and netexp's own names, in plain words."""
        for label in sorted(self.contrasts, key=len, reverse=True):
            if " " in label:
                message = re.sub(
                    rf"(?<![\w']){re.escape(label)}(?![\w'])",
                    f"“{self.contrast(label)}”".replace("\\", r"\\"),
                    message,
                )
        names = {str(name): self.level(name) for one in self.contrasts.values() for name in one.names} | dict(
            self.labels
        )
        message = re.sub(
            r"(?<!\w)'([^']*)'",
            lambda match: f"“{names[match[1]]}”" if match[1] in names else match[0],
            message,
        )
        return re.sub(
            r"(?<![\w\"=])(hajek|qmle|[a-z]+_[a-z]+)(?![\w\"(])",
            lambda match: _NAMES.get(match[1], match[1]),
            message,
        )

    def baseline(self, label: str, levels: list[Any]) -> Any:
        """Of a result's `levels`, the one with which the others are compared; None if there is no
        single one.
        """
        if label not in self.contrasts:
            return levels[1] if len(levels) == 2 else None
        contrast = self.contrasts[label]
        negative = [name for name, weight in zip(contrast.names, contrast.coefficients) if weight < 0]
        return negative[0] if len(negative) == 1 else None
