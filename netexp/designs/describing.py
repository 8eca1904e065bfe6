"""The phrases that the descriptions of designs share."""

from collections.abc import Mapping
from typing import Any

from netexp.inputs.checks import is_number
from netexp.inputs.units import STATED
from netexp.wording.counting import share_text
from netexp.wording.phrases import Phrase, named, series


def source_words(source: Any) -> Phrase:
    """The column or columns behind an argument, or else how its labels were made."""
    if isinstance(source, str):
        return named("column", source)
    if isinstance(source, list | tuple) and len(source) < 10 and all(isinstance(one, str) for one in source):
        return series(named("column", one) for one in source)
    stated = getattr(source, "attrs", {}).get(STATED)
    if stated is not None:
        details = "".join(f", {key} {value}" for key, value in stated.items() if key != "kind")
        return Phrase(stated["kind"].replace("_", " ") + details)
    own_name = getattr(source, "name", None)
    return named("column", own_name) if isinstance(own_name, str) else Phrase("as given")


def grouping_words(clusters: Any = None, blocks: Any = None) -> Phrase:
    words = Phrase()
    if clusters is not None:
        words += " of whole clusters (" + source_words(clusters) + ")"
    if blocks is not None:
        words += " within blocks (" + source_words(blocks) + ")"
    return words


def share_words(arms: Mapping[Any, Any], counts: bool = False) -> Phrase:
    def amount(given: Any) -> str:
        if not is_number(given):
            return "each unit's own chance (" + source_words(given) + ")"
        return f"{given:,}" if counts else share_text(given)

    return ", with " + series(
        amount(given) + " in the arm " + named("arm", arm) for arm, given in arms.items()
    )
