"""Joint probabilities of rule exposures: prepares the compiled kernel's arrays and runs it on all cores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp.designs.lotteries import Coins, Urns
from netexp.errors import TooMuchWork
from netexp.exposures.rule_table import RuleTable
from netexp.moments.atoms import AtomMap
from netexp.moments.base import SMALLEST, sampling
from netexp.runtime.threads import even_spans, run_spans, weighted_spans

_COIN_PAIRS = 2**14  # in one task
_WORKSPACES = (2**11, 2**16, 2**21)  # states; tried in turn


@dataclass(frozen=True)
class Scaled:
    """Probabilities as mantissa * 2**exponent, which cannot underflow."""

    mantissa: np.ndarray
    exponent: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Scaled":
        return Scaled(self.mantissa[rows], self.exponent[rows])

    def floats(self) -> np.ndarray:
        """One that is too small for a float becomes the smallest float, never zero."""
        with np.errstate(under="ignore"):
            values = np.ldexp(self.mantissa, self.exponent)
        return np.clip(values, (self.mantissa > 0) * np.nextafter(0, 1), 1)

    def over(self, first: "Scaled", second: "Scaled") -> np.ndarray:
        """self / (first * second); one where that is 0/0 or there is no such pair."""
        defined = (first.mantissa > 0) & (second.mantissa > 0) & (self.mantissa >= 0)
        quotient = self.mantissa / np.where(defined, first.mantissa * second.mantissa, 1)
        exponent = np.clip(self.exponent - first.exponent - second.exponent, -990, 990)
        return np.where(defined, np.minimum(np.ldexp(quotient, exponent), 1 / SMALLEST), 1)


def joint_probabilities(
    atoms: AtomMap,
    rules: RuleTable,
    ranges: np.ndarray,
    levels: tuple[int, int],
    pairs: np.ndarray,
    apart: bool,
) -> Scaled:
    """For each pair of units, the chance that the first is at `levels[0]` and the second at `levels[1]`.

    `ranges` is `atoms.rule` by levels by arms by (low, high).
    """
    own = rules.own[list(levels)]
    counted = np.flatnonzero(rules.tested[list(levels)].any(axis=0))
    tested = np.ascontiguousarray(ranges[:, list(levels)][:, :, counted].swapaxes(0, 1), dtype=np.int64)
    pairs = np.ascontiguousarray(pairs, dtype=np.int64)
    if not isinstance(atoms.scheme, Coins) or len(counted) != 1:
        return _by_states(atoms, own, counted, tested, pairs, apart)
    mass = _by_coins(atoms, atoms.scheme.probabilities, own, counted[0], tested, pairs)
    found = Scaled(*np.frexp(mass))
    left = np.flatnonzero(np.isnan(mass))
    if len(left):
        rest = _by_states(atoms, own, counted, tested, pairs[left], apart)
        found.mantissa[left] = rest.mantissa
        found.exponent[left] = rest.exponent
    return found


def _by_coins(
    atoms: AtomMap, coins: np.ndarray, own: np.ndarray, counted: int, ranges: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """NaN for the pairs that need the general program."""
    from netexp.moments.exact.coin_kernels import MOST_COUNTED, joint_of_coins

    roles = atoms.roles
    given = (
        atoms.pointer,
        roles.indices.astype(np.int32, copy=False),
        roles.data,
        atoms.source,
        np.ascontiguousarray(coins, dtype=float),
        own,
        int(counted),
        atoms.rule,
        np.ascontiguousarray(ranges[:, :, 0]),
    )
    mass = np.empty(len(pairs))

    def solve(start: int, stop: int) -> None:
        size = MOST_COUNTED + 1
        room = np.empty(size), np.empty(size), np.empty((size, size))
        arguments: Any = pairs[start:stop], *given, *room, mass[start:stop]
        joint_of_coins(*arguments)

    run_spans(solve, even_spans(len(pairs), _COIN_PAIRS), "Exact joint probabilities")
    return mass


def _by_states(
    atoms: AtomMap, own: np.ndarray, counted: np.ndarray, ranges: np.ndarray, pairs: np.ndarray, apart: bool
) -> Scaled:
    """`ranges` is the two units by rules by counted arms by (low, high)."""
    from netexp.moments.exact import joint_kernels as kernels
    from netexp.moments.exact.state_kernels import SCALE_BITS

    merge = _arm_classes(own, counted)
    scheme = atoms.scheme
    roles = atoms.roles
    if isinstance(scheme, Urns):
        urn = scheme.urn
        (starts, table, chances) = scheme.stacked
    else:
        urn = np.empty(0)
        starts = np.empty(0)
        table = scheme.probabilities
        chances = np.empty(0)
    arrays = (
        atoms.pointer,
        roles.indices.astype(np.int32, copy=False),
        roles.data,
        atoms.source,
        urn.astype(np.int64, copy=False),
        starts.astype(np.int64, copy=False),
        np.ascontiguousarray(table @ merge, dtype=float),
        chances,
        np.ascontiguousarray(own @ merge),
        atoms.rule.astype(np.int32, copy=False),
        ranges,
    )
    lengths = (roles.indptr[pairs + 1] - roles.indptr[pairs]).sum(axis=1, dtype=np.int64)
    mass = np.empty(len(pairs))
    scale = np.empty(len(pairs), dtype=np.int64)

    def solve(start: int, stop: int) -> None:
        for capacity in _WORKSPACES:
            workspace = (
                np.empty((capacity, 2 * len(counted) + merge.shape[1] + 3), dtype=np.int64),
                np.zeros(capacity),
                np.full(2 * capacity, -1, dtype=np.int32),
                np.empty((lengths[start:stop].max(initial=0), 4), dtype=np.int64),
                np.empty((2 * len(counted), 3), dtype=np.int64),
            )
            if kernels.joint_probabilities(
                pairs[start:stop], apart, *arrays, *workspace, mass[start:stop], scale[start:stop]
            ):
                return
        raise TooMuchWork(
            "These rules count too many arms among too many neighbours for exact moments. Count fewer arms, "
            "or use " + sampling(50_000) + "."
        )

    cost = np.concatenate([[0], np.cumsum(lengths * (16 + lengths // 4))])
    run_spans(solve, weighted_spans(cost, 2**19), "Exact joint probabilities")
    mantissa, exponent = np.frexp(mass)
    return Scaled(mantissa, exponent - SCALE_BITS * scale)


def _arm_classes(own: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Arms by classes. Each counted arm is a class; the others merge where no `own` tells them apart."""
    key = len(counted) + own[0] + 2 * own[1].astype(int)
    key[counted] = np.arange(len(counted))
    return key[:, None] == np.unique(key)
