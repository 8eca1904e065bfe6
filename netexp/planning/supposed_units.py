"""Units and a network that are not listed yet."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.checks import check_integer, check_number
from netexp.inputs.tables import SUPPOSED
from netexp.network import Network
from netexp.runtime.limits import require_memory
from netexp.runtime.workers import stream

_BYTES_PER_ROW = 100.0


@dataclass(frozen=True)
class Supposed:
    """Units that are not listed yet, for planning. `units` has the columns `id` and `cluster`.

    Args:
        clusters: The number of villages, classes or other groups.
        size: Their mean number of units.
        size_cv: The standard deviation of their sizes over that mean.
        ties: How many others each unit names in `network`, on average.
        ties_between: The share of those ties that lead to other clusters.
        seed: The seed of the sizes and the ties.

    >>> import netexp as ne
    >>> villages = ne.Supposed(clusters=40, size=25, ties=3)
    >>> villages.units.shape
    (1000, 2)
    >>> villages.network
    Network(1,000 units, 3,000 directed ties; 3 to 3 neighbours each, 3 on average; 0 with none)
    """

    clusters: int
    size: int
    size_cv: float = 0
    ties: float = 0
    ties_between: float = 0
    seed: int = 0

    def __post_init__(self) -> None:
        check_integer("clusters", self.clusters, 1)
        check_integer("size", self.size, 1)
        check_number("size_cv", self.size_cv, 0, 10)
        check_number("ties", self.ties, 0)
        check_number("ties_between", self.ties_between, 0, 1)
        check_integer("seed", self.seed)
        rows = self.clusters * self.size * (1 + self.ties)
        require_memory(_BYTES_PER_ROW * rows, f"{rows:,.0f} supposed units and ties", "Suppose fewer.")
        if self.ties * (1 - self.ties_between) > self.size - 1:
            raise NetexpError(
                f"A unit cannot name {self.ties * (1 - self.ties_between):g} others in a cluster of "
                f"{self.size}. Lower ties, or raise size or ties_between."
            )
        if self.ties * self.ties_between > (self.clusters - 1) * self.size:
            raise NetexpError(
                "There are too few units in other clusters for these ties. Lower ties_between, or raise "
                "clusters."
            )

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Quantiles of a gamma distribution, so that the spread of the sizes is not left to chance."""
        if not self.size_cv:
            return np.full(self.clusters, self.size)
        from scipy import special

        shares = special.gammaincinv(self.size_cv**-2, (np.arange(self.clusters) + 0.5) / self.clusters)
        edges = np.rint(np.cumsum(shares) / shares.sum() * self.clusters * self.size).astype(np.int64)
        return stream(self.seed).permutation(np.maximum(np.diff(edges, prepend=0), 1))

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each unit, indexed by its id."""
        cluster = np.repeat(np.arange(1, self.clusters + 1), self._sizes)
        table = pd.DataFrame({"id": np.arange(1, len(cluster) + 1), "cluster": cluster})
        table.index = pd.Index(table["id"].to_numpy())
        table.attrs[SUPPOSED] = asdict(self)
        return table

    @cached_property
    def network(self) -> Network | None:
        """Directed ties, drawn at random; None without `ties`. Everyone names about as many."""
        if not self.ties:
            return None
        rng = stream(self.seed, 1)
        total = int(self._sizes.sum())
        size = np.repeat(self._sizes, self._sizes)
        start = np.repeat(np.cumsum(self._sizes) - self._sizes, self._sizes)
        named_count = np.floor(self.ties + rng.random(total)).astype(np.int64)
        outside = rng.binomial(named_count, self.ties_between)
        source, step = _distinct_choices(rng, named_count - outside, size - 1)
        within = source, start[source] + (source - start[source] + 1 + step) % size[source]
        source, step = _distinct_choices(rng, outside, total - size)
        between = source, (start[source] + size[source] + step) % total
        sources, targets = np.concatenate([within, between], axis=1)
        return Network._from_positions(pd.Index(np.arange(1, total + 1)), (sources, targets, None), True)

    @staticmethod
    def _behind(table: pd.DataFrame) -> "Supposed | None":
        """What made this table of units, if anything did."""
        stated = table.attrs.get(SUPPOSED)
        if not isinstance(stated, dict) or "cluster" not in table:
            return None
        supposed = Supposed(**stated)
        return (
            supposed if supposed._sizes.sum() == len(table) else None
        )  # a part of them is a pilot like any other


def _distinct_choices(
    rng: np.random.Generator, counts: np.ndarray, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, `counts` different numbers under `among`, by Floyd's algorithm. Give the rows and the
    numbers.
    """
    counts = np.minimum(counts, among)
    chosen = np.full((len(counts), int(counts.max(initial=0))), -1)
    for turn in range(chosen.shape[1]):
        rows = np.flatnonzero(counts > turn)
        last = among[rows] - counts[rows] + turn
        drawn = rng.integers(last + 1)
        chosen[rows, turn] = np.where((chosen[rows, :turn] == drawn[:, None]).any(axis=1), last, drawn)
    return np.nonzero(chosen >= 0)[0], chosen[chosen >= 0]
