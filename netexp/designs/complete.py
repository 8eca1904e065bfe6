from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.designs.balanced import BalancedUrns
from netexp.designs.base import Design, Scheme, check_arm_names, checked_shares, per_group, unit_shares
from netexp.designs.describing import grouping_words, share_words
from netexp.designs.lotteries import Urns, find_atoms
from netexp.errors import NetexpError
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.checks import check_choice, check_integer, is_integer
from netexp.inputs.labels import label_text, sorted_order
from netexp.inputs.units import Units
from netexp.wording.counting import show
from netexp.wording.phrases import joined, named
from netexp.wording.words import Description


@dataclass(frozen=True)
class Complete(Design):
    """Assign fixed numbers of units, or of `clusters`, to each arm within each of `blocks`.

    Give one of `arms`, as counts (ints) or shares (floats or columns); `pattern`, a list of arms
    repeated to each block's size; or `counts_from`, a past assignment whose counts are kept.
    A share that does not divide a block has its remainder randomized, so it holds exactly.

    With `remainders="balanced"`, all blocks' left-over units are randomized together, so that each arm's
    total misses its share by less than one. `blocks` and `clusters` may list several columns.

    Args:
        arms: Each arm with its count or share in every block.
        pattern: A list of arms that is repeated to each block's size.
        counts_from: A column of fielded arms, whose counts are copied.
        blocks: A column of strata, within which the draw is made.
        clusters: A column of groups that are assigned whole.
        remainders: "independent", or "balanced" to randomize all blocks' left-over units together.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> halves = ne.designs.Complete({"control": 0.5, "info": 0.5}, clusters="village")
    >>> arms = ne.Experiment(study.units, halves).assign(seed=1)
    >>> arms.groupby(study.units["village"]).first().eq("info").sum().item()
    20
    """

    arms: Mapping[Any, Any] | None = None
    pattern: Sequence[Any] | None = None
    counts_from: ColumnLike | None = None
    blocks: ColumnLike | None = None
    clusters: ColumnLike | None = None
    remainders: str = "independent"

    def __post_init__(self) -> None:
        check_choice("remainders", self.remainders, ("independent", "balanced"))
        if sum(option is not None for option in (self.arms, self.pattern, self.counts_from)) != 1:
            raise NetexpError("Complete needs exactly one of arms, pattern and counts_from.")
        if self.pattern is not None:
            if not isinstance(self.pattern, list | tuple) or not all(map(np.isscalar, self.pattern)):
                raise NetexpError(f"pattern must be a list of arms, not {show(self.pattern)}.")
            object.__setattr__(self, "pattern", tuple(self.pattern))
            check_arm_names(list(dict.fromkeys(self.pattern)))
        elif self.arms is not None and self._has_counts():
            check_arm_names(list(self.arms))
            for arm, count in self.arms.items():
                check_integer(f"The count of the arm {show(arm)}", count)
            object.__setattr__(self, "arms", dict(self.arms))
        elif self.arms is not None:
            object.__setattr__(self, "arms", checked_shares(self.arms))

    def _has_counts(self) -> bool:
        return isinstance(self.arms, Mapping) and all(map(is_integer, self.arms.values()))

    def _describe(self) -> Description:
        words = "complete randomization" + grouping_words(self.clusters, self.blocks)
        if self.pattern is not None:
            words += ", in the pattern " + joined(named("arm", arm) for arm in self.pattern)
        elif self.arms is None:
            words += ", keeping the fielded counts"
        else:
            words += share_words(self.arms, self._has_counts())
        if self.remainders == "balanced":
            words += ", and with the blocks' remainders balanced"
        return Description(words)

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> Scheme:
        atom, clusters = find_atoms(units, self.clusters)
        atom_labels = units.ids if clusters is None else clusters
        if self.blocks is None:
            unit_block = np.zeros(len(units), dtype=np.int64)
            labels = pd.Index(["(all units)"])
        else:
            unit_block, labels = units.groups(self.blocks, "blocks")
        block = per_group(unit_block, atom, atom_labels, "The block", "cluster")
        sizes = np.bincount(block)
        if self.pattern is not None:
            arms, expected = _pattern_counts(self.pattern, sizes)
        elif self.arms is None:
            arms = _past_arms(units, self.counts_from)
            past = per_group(
                units.coded(self.counts_from, "counts_from", arms), atom, atom_labels, "The arm", "cluster"
            )
            expected = np.bincount(block * len(arms) + past, minlength=len(sizes) * len(arms)).reshape(
                -1, len(arms)
            )
        elif self._has_counts():
            arms = tuple(self.arms)
            expected = self._stated_counts(list(self.arms.values()), sizes, labels)
        else:
            arms = tuple(self.arms)
            shares = unit_shares(self.arms, units)
            if len(shares) > 1:
                shares = per_group(shares, unit_block, labels, "The share of an arm", "block")
            expected = sizes[:, None] * shares
        urns = Urns.expecting(
            expected,
            arms=arms,
            ids=units.ids,
            atom=atom,
            cluster_labels=clusters,
            block=block,
            block_labels=None if self.blocks is None else labels,
        )
        shared = self.remainders == "balanced" and (urns.extremes[0] < urns.extremes[1]).any()
        return BalancedUrns(arms, units.ids, urns, expected) if shared else urns

    def _stated_counts(self, counts: list[int], sizes: np.ndarray, labels: pd.Index) -> np.ndarray:
        wrong = np.flatnonzero(sizes != sum(counts))
        if len(wrong):
            place = "the experiment" if self.blocks is None else f"the block {show(labels[wrong[0]])}"
            raise NetexpError(
                f"The counts of the arms sum to {sum(counts)}, but {place} has {sizes[wrong[0]]} "
                f"{'units' if self.clusters is None else 'clusters'}. Correct them, or give shares such as "
                "0.5."
            )
        return np.tile(counts, (len(sizes), 1))


def _pattern_counts(pattern: Sequence[Any], sizes: np.ndarray) -> tuple[tuple[Any, ...], np.ndarray]:
    arms = tuple(dict.fromkeys(pattern))
    steps = np.eye(len(arms))[[arms.index(arm) for arm in pattern]]
    running = np.vstack([np.zeros(len(arms)), steps.cumsum(axis=0)])
    repeats, rest = np.divmod(sizes, len(pattern))
    return arms, repeats[:, None] * running[-1] + running[rest]


def _past_arms(units: Units, source: Any) -> tuple[Any, ...]:
    """The arms of a column, sorted. Spellings that differ in case alone take the usual one."""
    usage = units.column(source, "counts_from").value_counts()
    spellings: dict[str, Any] = {}
    for value in usage.index[usage > 0].tolist():
        spellings.setdefault(label_text(value).casefold(), value.strip() if isinstance(value, str) else value)
    found = pd.Index(list(spellings.values()))
    check_arm_names(found)
    arms = found[sorted_order(found)].tolist()
    # Stata and SPSS store whole numbers as floats, but nobody calls an arm 1.0.
    return tuple(int(arm) if isinstance(arm, float) and arm.is_integer() else arm for arm in arms)
