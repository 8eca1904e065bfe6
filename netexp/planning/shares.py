"""The arm shares that a budget allows, as a function of unconstrained coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.analysis.data import ExperimentData
from netexp.errors import NetexpError
from netexp.exposures.base import find_arm
from netexp.inputs.checks import as_list, check_number
from netexp.inputs.labels import find_control
from netexp.wording.counting import show

STEPS = 1_000  # shares are reported in thousandths


@dataclass(frozen=True, eq=False)
class Shares:
    """The arm shares that are allowed."""

    arms: tuple[Any, ...]
    costly: np.ndarray  # the arms that count against the budget
    most: float  # their largest total share
    least: float  # of each arm

    @classmethod
    def within(cls, data: ExperimentData, budget: Any, treated: Any, least: float) -> "Shares":
        arms = data.setting.scheme.arms
        size = len(data.units)
        treated = getattr(data.exposure, "treated", None) if treated is None else treated
        check_number("min_share", least, 1 / STEPS, 1 / len(arms))
        if budget is None:
            return cls(arms, np.zeros(len(arms), dtype=bool), 1.0, least)
        check_number("budget", budget, 0, ends="()")
        if treated is None:
            control = find_control(arms)
            if control is None:
                raise NetexpError(
                    f"budget needs treated, the arms that count against it, among {show(list(arms))}."
                )
            treated = [arm for at, arm in enumerate(arms) if at != control]
        costly = np.isin(np.arange(len(arms)), [find_arm(arm, arms, "treated") for arm in as_list(treated)])
        most = np.floor(STEPS * (budget if budget < 1 else budget / size) + 1e-9) / STEPS
        if most < (1 if costly.all() else costly.sum() * np.ceil(least * STEPS) / STEPS):
            raise NetexpError(
                f"A budget of {budget:g} is too small for these treated arms. Raise it, or lower min_share."
            )
        return cls(arms, costly, most, least)

    def at(self, position: np.ndarray) -> tuple[int, ...]:
        """Allowed shares in thousandths, from any log-odds against the first arm."""
        weights = np.exp(np.clip(np.append(0, position), -30, 30))
        counts = self._spread(weights, STEPS)
        most = round(self.most * STEPS)
        if counts[self.costly].sum() > most:
            counts[self.costly] = self._spread(weights[self.costly], most)
            counts[~self.costly] = self._spread(weights[~self.costly], STEPS - most)
        return tuple(counts.tolist())

    def _spread(self, weights: np.ndarray, total: int) -> np.ndarray:
        least = min(int(np.ceil(self.least * STEPS - 1e-9)), total // len(weights))
        edges = np.rint(np.cumsum(weights) / weights.sum() * (total - least * len(weights))).astype(int)
        return least + np.diff(edges, prepend=0)
