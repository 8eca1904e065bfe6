"""How things describe themselves, and the plain words for names: the user's own labels first, then those."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from netexp.wording.phrases import Voice

_YIELDS_TO = {
    "contrast": ("level",),
    "subgroup": ("level", "arm", "contrast", "design", "column", "outcome"),
}
_UNLABELLED = ("estimator", "variance")


@dataclass(frozen=True)
class Description:
    """What a design, exposure, effect, outcome, estimator or variance says of itself. Each may be a
    phrase.
    """

    name: str  # a few plain words
    method: str = ""  # how a methods section puts it, with citations; the name serves if this is empty
    assumption: str = ""  # whole sentences
    levels: tuple[Any, ...] = ()  # those that a contrast compares

    @property
    def in_full(self) -> str:
        return self.method or self.name


Glossary = dict[tuple[str, str], Description]  # by the kind of name, and the name


@dataclass(frozen=True, eq=False)
class Words(Voice):
    """The voice of tables and reports.

    `labels` come from a study file, where one list serves all kinds of name. A key that could mean two things
    means the level or the column, so a subgroup that shares such a name keeps its own.
    """

    glossary: Glossary = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    quoted: bool = False

    def name(self, kind: str, value: Any) -> str:
        plain = self.plain(kind, value)
        return f"“{plain}”" if self.quoted and kind not in _UNLABELLED else plain

    def plain(self, kind: str, value: Any) -> str:
        text = str(value)
        is_taken = any((other, text) in self.glossary for other in _YIELDS_TO.get(kind, ()))
        if text in self.labels and kind not in _UNLABELLED and not is_taken:
            return self.labels[text]
        return replace(self, quoted=False)(self.about(kind, text).name)

    def about(self, kind: str, value: Any) -> Description:
        return self.glossary.get((kind, str(value))) or Description(str(value))

    def with_quotes(self) -> "Words":
        """For running text, in which a label must stand out."""
        return replace(self, quoted=True)

    def knowing(self, more: Glossary) -> "Words":
        return replace(self, glossary=more | self.glossary)
