"""Which design to choose from a comparison, and why."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netexp.planning.comparison import TIE
from netexp.wording.counting import listed


def measure(table: pd.DataFrame) -> str:
    """The column by which `compare` judged the designs."""
    return "mde" if "mde" in table and (table["mde"].notna().any() or "norm" not in table) else "norm"


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """By design, best first: how many contrasts it serves, its worst value among those, and whether it ties
    for the lead.
    """
    values = table[measure(table)].where(table["problem"] == "")
    by_design = values.where(np.isfinite(values)).groupby(table["design"], sort=False)
    ranked = pd.DataFrame({"served": by_design.count(), "worst": by_design.max()})
    serves_most = ranked["served"] == ranked["served"].max()
    all_tied = table["tied"].groupby(table["design"], sort=False).all()
    ranked["leads"] = serves_most & (
        all_tied | (ranked["worst"] <= ranked["worst"][serves_most].min() * (1 + TIE))
    )
    ranked["blocks"] = table["blocks"].groupby(table["design"], sort=False).first() * ranked["leads"]
    return ranked.sort_values(
        ["served", "leads", "blocks", "worst"], ascending=[False, False, False, True], kind="stable"
    )


def recommendation(table: pd.DataFrame, word: Callable[[str], str] = str) -> str:
    ranked = ranking(table)
    total = table["contrast"].nunique()
    name = word(ranked.index[0])
    best = ranked.iloc[0]
    if not best["served"]:
        return (
            "No design gives every unit a fair chance of the levels that are compared. Change the designs "
            "or the contrasts, or set min_probability to leave the hardest units out."
        )
    rivals = ranked[1:][ranked["served"][1:] == best["served"]]
    sentences = [f"There is one design, {name}." if len(ranked) == 1 else f"Recommended: {name}."]
    if best["served"] < total:
        sentences.append(f"It can estimate {best['served']} of the {total} effects that you listed.")
    elif total > 1:
        sentences.append("It can estimate every effect that you listed.")
    if len(ranked) > 1 and rivals.empty:
        sentences.append("No other design can.")
    figure = "minimum detectable effect" if measure(table) == "mde" else "norm, which bounds the variance,"
    opening = "For the hardest, the" if best["served"] > 1 else "The"
    others = (
        listed(f"{_short(value)} for {word(rival)}" for rival, value in rivals["worst"][:3].items())
        if len(rivals)
        else ""
    )
    sentences.append(
        f"{opening} {figure} is {_short(best['worst'])}" + (f", against {others}." if others else ".")
    )
    tied = rivals[rivals["leads"]]
    if len(tied):
        sentences.append(f"That is a tie with {listed(map(word, tied.index))}.")
        if best["blocks"] > tied["blocks"].max():
            sentences.append(
                "Fixed numbers in blocks are preferred, as they also balance what these figures leave out."
            )
    return " ".join(sentences)


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:#.3g}"
