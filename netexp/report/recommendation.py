"""Which design to choose from a comparison, and why."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from netexp.wording.counting import counted, listed


def measure(table: pd.DataFrame) -> str:
    """The column by which `compare` judged the designs."""
    return "mde" if "mde" in table and (table["mde"].notna().any() or "norm" not in table) else "norm"


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """By design, best first: how many contrasts it serves, and its worst value among those."""
    values = table[measure(table)].where(table["problem"] == "")
    by_design = values.where(np.isfinite(values)).groupby(table["design"], sort=False)
    ranked = pd.DataFrame({"served": by_design.count(), "worst": by_design.max()})
    return ranked.sort_values(["served", "worst"], ascending=[False, True], kind="stable")


def recommendation(table: pd.DataFrame, word: Callable[[str], str] = str) -> str:
    ranked, total = ranking(table), table["contrast"].nunique()
    name, (served, worst) = ranked.index[0], ranked.iloc[0]
    if not served:
        return (
            "No design gives every unit a fair chance of the levels that are compared. Change the designs "
            "or the contrasts, or set min_probability to leave the hardest units out."
        )
    what = "detectable effect" if measure(table) == "mde" else "norm, which bounds the variance,"
    value = f"its {'largest ' * (served > 1)}{what} is {_short(worst)}"
    reach = (
        ""
        if total == 1
        else "every contrast"
        if served == total
        else f"{served:.0f} of the {counted(total, 'contrast')}"
    )
    rivals = ranked[1:][ranked["served"][1:] == served]
    if len(ranked) == 1:
        return f"There is one design, {word(name)}: {f'it serves {reach}, and ' * bool(reach)}{value}."
    if rivals.empty:
        return f"Recommended: {word(name)}. No other design serves {reach or 'the contrast'}, and {value}."
    others = listed(f"{_short(one)} for {word(rival)}" for rival, one in rivals["worst"][:3].items())
    return (
        f"Recommended: {word(name)}. {f'It serves {reach}, and {value}' if reach else 'I' + value[1:]}, "
        f"against {others}."
    )


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:#.3g}"
