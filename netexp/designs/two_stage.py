from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netexp.designs.base import Design, Scheme, check_arm_names, checked_shares, per_group
from netexp.designs.describing import grouping_words, source_words
from netexp.designs.lotteries import Urns, find_atoms
from netexp.designs.stages import Stages, level_name
from netexp.errors import NetexpError, unknown
from netexp.inputs.argument_types import ColumnLike
from netexp.inputs.checks import check_number
from netexp.inputs.kinds import kind_name
from netexp.inputs.labels import find_label
from netexp.inputs.units import Units
from netexp.wording.counting import listed, share_text, show
from netexp.wording.words import Description


@dataclass(frozen=True)
class TwoStage(Design):
    """Clusters get a saturation, then that share of their units is treated; both by complete randomization.

    `saturations` lists the treated shares, or maps a name to each. `shares` maps the names to shares
    of the clusters, equal by default. `arms` names control, then treatment. For a fielded study,
    `saturation_from` is the column of each cluster's saturation and `counts_from` the column of
    arms: their counts then replace the nominal ones.

    With `blocks`, saturations are drawn within those groups of clusters.

    Args:
        clusters: The column of groups that get a saturation.
        saturations: The treated shares, as a list or by name.
        shares: The share of the clusters at each saturation. By default they are equal.
        arms: The names of control and then treatment.
        saturation_from: A column of each cluster's fielded saturation.
        counts_from: A column of fielded arms, whose counts are copied.
        blocks: A column of strata, within which the draw is made.

    >>> import netexp as ne
    >>> stages = ne.designs.TwoStage("village", {"low": 0.25, "high": 0.75})
    >>> stages.effects("high", "low")["indirect"]
    ('control_high', 'control_low')
    """

    clusters: ColumnLike
    saturations: Mapping[Any, float] | Sequence[float]
    shares: Mapping[Any, float] | None = None
    arms: Sequence[Any] = (0, 1)
    saturation_from: ColumnLike | None = None
    counts_from: ColumnLike | None = None
    blocks: ColumnLike | None = None

    def __post_init__(self) -> None:
        given = self.saturations
        if not isinstance(given, Mapping | list | tuple):
            raise NetexpError(
                f"saturations must list treated shares, or map names to them, not {show(given)}."
            )
        for share in given.values() if isinstance(given, Mapping) else given:
            check_number("A saturation", share, 0, 1)
        named = dict(given) if isinstance(given, Mapping) else {share: share for share in given}
        if not 2 <= len(named) == len(given) <= 30:
            raise NetexpError(
                kind_name("TwoStage") + f" needs 2 to 30 different saturations, not {show(given)}."
            )
        object.__setattr__(self, "saturations", named)
        if not isinstance(self.arms, list | tuple) or len(self.arms) != 2:
            raise NetexpError(
                f"arms must name control and then treatment, such as [0, 1], not {show(self.arms)}."
            )
        check_arm_names(self.arms)
        if self.shares is not None and self.saturation_from is not None:
            raise NetexpError(
                "Give shares or saturation_from, not both: each sets the clusters per saturation."
            )
        if self.counts_from is not None and self.saturation_from is None:
            raise NetexpError("counts_from needs saturation_from, the column of each cluster's saturation.")
        self._cluster_shares()

    @property
    def _named(self) -> Mapping[Any, float]:
        assert isinstance(self.saturations, Mapping)
        return self.saturations

    def _position(self, name: Any, subject: str) -> int:
        position = find_label(name, list(self._named))
        if position is None:
            raise unknown(f"{subject} names the saturation", name, "the design has", self._named)
        return position

    def _cluster_shares(self) -> np.ndarray:
        if self.shares is None:
            return np.full(len(self._named), 1 / len(self._named))
        shares = np.zeros(len(self._named))
        for name, share in checked_shares(self.shares).items():
            check_number("A share of the clusters", share, 0, 1)
            shares[self._position(name, "shares")] = share
        return shares

    def effects(self, high: Hashable, low: Hashable) -> dict[str, Any]:
        """Hudgens and Halloran's (2008) contrasts between two saturations, for `exposures.Saturation`.

        The direct effect is at `high`. The overall effect mixes the arms by the nominal saturations.

        Args:
            high: The name of the higher saturation.
            low: That of the lower one.
        """
        names = list(self._named)
        high, low = (names[self._position(name, "effects")] for name in (high, low))
        overall = {
            level_name(treated, name): sign * (self._named[name] if treated else 1 - self._named[name])
            for name, sign in ((high, 1), (low, -1))
            for treated in (True, False)
        }
        return {
            "direct": (level_name(True, high), level_name(False, high)),
            "indirect": (level_name(False, high), level_name(False, low)),
            "total": (level_name(True, high), level_name(False, low)),
            "overall": overall,
        }

    def _named_contrasts(self, names: Sequence[Any], scheme: Scheme | None = None) -> dict[str, Any] | None:
        low, *_, high = sorted(self._named, key=self._named.__getitem__)
        known = self.effects(high, low)
        if names and all(isinstance(name, str) and name in known for name in names):
            return {name: known[name] for name in names}
        return None

    def _describe(self) -> Description:
        saturations = [
            share_text(share) if name == share else f"{share_text(share)} ({name})"
            for name, share in self._named.items()
        ]
        words = "two-stage randomization over clusters (" + source_words(self.clusters) + ")"
        words += grouping_words(blocks=self.blocks) + f", at saturations of {listed(saturations)} treated"
        if self.saturation_from is not None:
            words += ", keeping the fielded counts"
        else:
            words += f", for {listed(map(share_text, self._cluster_shares()))} of the clusters"
        return Description(words)

    def _bind(self, units: Units, adjacency: sparse.csr_array | None) -> "Stages":
        cluster, labels = units.groups(self.clusters, "clusters")
        names = tuple(self._named)
        sizes = np.bincount(cluster)
        treated = sizes[:, None] * np.array(list(self._named.values()), dtype=float)
        block = np.zeros(len(labels), dtype=np.int64)
        block_labels = None
        if self.blocks is not None:
            of_unit, block_labels = units.groups(self.blocks, "blocks")
            block = per_group(of_unit, cluster, labels, "The block", "cluster")
        per_saturation = np.outer(np.bincount(block), self._cluster_shares())
        fielded = None
        fielded_arms = None
        if self.saturation_from is not None:
            column = units.coded(self.saturation_from, "saturation_from", names, "saturation")
            fielded = per_group(column, cluster, labels, "The saturation", "cluster")
            per_saturation = np.bincount(block * len(names) + fielded, minlength=per_saturation.size).reshape(
                -1, len(names)
            )
        if self.counts_from is not None:
            fielded_arms = units.coded(self.counts_from, "counts_from", self.arms)
            treated[np.arange(len(labels)), fielded] = np.bincount(cluster, fielded_arms)
        rank = find_atoms(units, None)[0]
        first = Urns.expecting(
            per_saturation,
            arms=names,
            ids=labels,
            atom=np.arange(len(labels)),
            cluster_labels=None,
            block=block,
            block_labels=block_labels,
        )
        return Stages(
            tuple(self.arms),
            units.ids,
            names,
            cluster,
            labels,
            rank,
            first,
            treated,
            fielded,
            fielded_arms,
            tuple(self._named.values()),
        )

    @property
    def _shares(self) -> list[float]:
        return list(self._cluster_shares())
