"""The units whose outcomes count. They are the randomized units themselves, or others that are tied
to them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.errors import NetexpError
from netexp.inputs.kinds import kind_advice
from netexp.inputs.ties import Ties
from netexp.wording.counting import counted


@dataclass(frozen=True, eq=False)
class MeasuredUnits:
    """The usual case: each is a randomized unit, with an arm of its own."""

    ids: pd.Index

    def as_randomized(self, rows: np.ndarray) -> np.ndarray | None:
        """The same rows among the randomized units; None if these units are not among those."""
        return rows

    def ties_among_randomized(self, ties: Ties | None) -> Ties | None:
        return ties

    def require_levels(self) -> None:
        return None

    def as_one_graph(self, ties: Ties) -> sparse.csr_array:
        """The square matrix of ties over the randomized units and, after them, any others."""
        return ties.gather().weighted

    def count_words(self, randomized: int) -> str:
        return counted(randomized, "unit")


class OutcomeUnits(MeasuredUnits):
    """Those of a bipartite experiment, such as the buyers of a marketplace whose sellers are randomized."""

    def as_randomized(self, rows: np.ndarray) -> None:
        return None

    def ties_among_randomized(self, ties: Ties | None) -> None:
        return None

    def require_levels(self) -> None:
        raise NetexpError(
            "The outcome units of a bipartite experiment have no arms or exposure levels. Name an effect as "
            "the contrast, such as "
            + kind_advice("effects.Dose()")
            + " or "
            + kind_advice("effects.Total()")
            + "."
        )

    def as_one_graph(self, ties: Ties) -> sparse.csr_array:
        measured, randomized = ties.gather().adjacency.shape
        no_rows = sparse.csr_array((randomized, randomized))
        no_columns = sparse.csr_array((measured, measured))
        return sparse.csr_array(sparse.bmat([[no_rows, None], [ties.gather().weighted, no_columns]]))

    def count_words(self, randomized: int) -> str:
        return f"{counted(randomized, 'randomized unit')}, and {len(self.ids):,} others whose outcomes count"
