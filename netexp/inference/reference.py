"""The assignments that a test compares the fielded one with: all of them, or random draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.designs.base import Scheme
from netexp.runtime.threads import even_spans
from netexp.runtime.workers import run_tasks, stream
from netexp.wording.messages import doubt

Summary = Callable[[np.ndarray], np.ndarray]  # from states, units by draws, to numbers by draws


@dataclass(frozen=True, eq=False)
class Reference:
    """Summaries of assignments. The first column is the fielded one's."""

    summaries: np.ndarray
    chances: np.ndarray
    exact: bool

    @classmethod
    def of(
        cls, scheme: Scheme, summary: Summary, states: np.ndarray, draws: int, seed: int, n_jobs: int
    ) -> "Reference":
        batch = int(np.clip(2**20 // len(scheme.ids), 1, 500))
        if scheme.enumerable:
            support, chances = scheme.support()
            parts = [summary(support[:, start:stop]) for start, stop in even_spans(len(chances), batch)]
            chances = np.append(0, chances)
        else:  # the fielded assignment counts as one more draw, so a p-value is valid and never zero
            parts = list(
                run_tasks(_summarize, (scheme, summary, seed), even_spans(draws, batch), n_jobs, "Redrawing")
            )
            chances = np.full(draws + 1, 1 / (draws + 1))
        return cls(np.hstack([summary(states[:, None]), *parts]), chances, scheme.enumerable)

    def p_value(self, statistics: np.ndarray) -> float:
        extreme = statistics >= statistics[0] * (1 - 1e-9) - 1e-9  # rounding must not break a tie
        return min(float(self.chances[extreme].sum()), 1.0)

    def max_t(self, statistics: np.ndarray) -> np.ndarray:
        """Westfall and Young's step-down p-values, for a row of statistics from each of several tests."""
        order = np.argsort(-statistics[:, 0], kind="stable")
        adjusted = np.empty(len(statistics))
        largest = np.maximum.accumulate(statistics[order[::-1]], axis=0)[::-1]
        adjusted[order] = np.maximum.accumulate([self.p_value(row) for row in largest])
        return adjusted

    def largest_score(self, subject: str) -> np.ndarray:
        """The largest standardized summary of each assignment.

        Centring and scaling treat the fielded assignment like any other, so the test stays exact.
        """
        centred = self.summaries - np.einsum("sd,d->s", self.summaries, self.chances)[:, None]
        spread = np.sqrt(np.einsum("sd,sd,d->s", centred, centred, self.chances))
        if spread.max() < 1e-9:
            doubt(
                "powerless_test",
                "The test of {hypothesis} has no power here: no redraw changes its statistic.",
                "Choose other focal units.",
                hypothesis=subject,
            )
        return (np.abs(centred) / np.where(spread < 1e-9, np.inf, spread)[:, None]).max(axis=0)

    def row(self, statistics: np.ndarray) -> dict[str, Any]:
        p = self.p_value(statistics)
        draws = len(statistics) - 1
        return {
            "statistic": float(statistics[0]),
            "p_value": p,
            "p_value_se": 0.0 if self.exact else float(np.sqrt(p * (1 - p) / draws)),
            "draws": draws,
            "method": "exact" if self.exact else "monte_carlo",
        }


def _summarize(shared: tuple[Scheme, Summary, int], span: tuple[int, int]) -> np.ndarray:
    scheme, summary, seed = shared
    return summary(scheme.draw(stream(seed, 0, span[0]), span[1] - span[0]))
