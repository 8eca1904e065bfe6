"""How each kind of table is arranged for people, in a terminal."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from netexp.inputs.cells import cell_text


@dataclass(frozen=True)
class Block:
    heading: str
    context: str  # what all its rows share
    table: pd.DataFrame


@dataclass(frozen=True)
class TableLayout:
    groups: tuple[str, ...]  # each gets a block of its own
    keys: tuple[str, ...]  # they name a row
    context: tuple[str, ...] = ()  # said once, where all rows agree
    first: tuple[str, ...] = ()
    breaks: tuple[str, ...] = ()  # in a terminal, each starts a new part of the table
    hidden: tuple[str, ...] = ()
    legend: str = ""

    def blocks(self, table: pd.DataFrame) -> Iterator[Block]:
        table = table.drop(columns=list(self.hidden), errors="ignore")
        groups = table.groupby(list(self.groups), sort=False) if self.groups else [((), table)]
        for names, rows in groups:
            rows = rows.drop(columns=list(self.groups)).dropna(axis=1, how="all")
            rows = rows.drop(columns=[name for name in ("problem",) if name in rows and not rows[name].any()])
            shared = [name for name in self.context if name in rows and rows[name].nunique() == 1]
            context = ", ".join(
                f"{name} {cell_text(rows[name].dropna().iloc[0])}"
                for name in shared
                if rows[name].dropna().iloc[0]
            )
            leading = [name for name in (*self.keys, *self.first) if name in rows and name not in shared]
            yield Block(
                ": ".join(map(str, names)),
                context,
                rows[[*leading, *rows.columns.drop([*leading, *shared])]],
            )


COMPARISON = TableLayout((), ("contrast", "design"))
ESTIMATES = TableLayout(
    ("outcome", "contrast"),
    ("estimator", "term", "subgroup"),
    ("n", "n_excluded", "df", "bound"),
    ("estimate", "effect_low", "effect_high", "std_error", "conf_low", "conf_high", "p_value", "p_holm"),
    hidden=("method", "distance_low", "distance_high"),
)
SIMULATION = TableLayout(
    ("contrast",),
    ("design", "estimator", "term", "subgroup"),
    ("truth", "n", "draws", "method"),
    ("bias", "variance", "mse", "coverage", "power", "failures"),
    ("failures", "bias_se"),
    ("variance_se", "mean_variance_estimate_se", "asymptotic_variance", "asymptotic_bound"),
    legend="A column that ends in _se is a simulation error. --format csv adds asymptotic variances.",
)
TESTS = TableLayout(
    ("outcome",), ("null", "contrast"), ("draws", "method"), ("p_value", "p_max_t", "p_holm", "p_value_se")
)
TUNING = TableLayout((), ("design", "clusters", "blocks"), hidden=("kind",))
BALANCE = TableLayout(("contrast",), ("covariate",), ("joint_p_value", "n"))
ATTRITION = TableLayout(("outcome",), ("contrast",), ("n", "n_missing"), hidden=("df",))


SIZES = TableLayout((), ("design", "contrast"), first=("units", "clusters", "power"))
POWER_BY_SIZE = TableLayout(("contrast",), ("design",), hidden=("estimator",))
