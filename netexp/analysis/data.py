"""An experiment's tables with its setting, and what is known of where they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp.contrasts import listed_contrasts
from netexp.designs.base import Design
from netexp.distributed.reading import aligned_ties, sent_to_workers
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure
from netexp.exposures.saturation import Saturation
from netexp.inputs.checks import check_choice, check_flag, check_integer, check_type
from netexp.inputs.labels import find_label, match_ids
from netexp.inputs.units import Units, describe
from netexp.inputs.uses import ColumnUse, recording_uses
from netexp.moments.measured import MeasuredUnits, OutcomeUnits
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.moments.setting import Setting
from netexp.network import Network
from netexp.runtime.workers import stream
from netexp.wording.messages import Message, note


@dataclass(frozen=True, eq=False)
class Origin:
    """What a study file knows of an experiment. One that is made in Python knows only its columns."""

    title: str | None = None
    design_name: str | None = None
    is_guessed: bool = False  # init guessed the design, and the user has not confirmed it
    labels: Mapping[str, str] = field(default_factory=dict)
    columns: tuple[ColumnUse, ...] = ()
    of_rows: tuple[str, ...] = ()  # sentences on the rows that were left out or joined
    of_assignment: tuple[str, ...] = ()  # sentences on its seed and its record
    messages: tuple[Message, ...] = ()  # from reading the tables
    paths: tuple[Path, ...] = ()  # the study's own files, which no output may replace
    is_stepped: bool = False  # clusters change arm over time, which no design here describes

    @property
    def is_doubtful(self) -> bool:
        """Whether the declared design may not be the fielded one, so that nothing can be called unbiased."""
        return self.is_guessed or self.is_stepped


@dataclass(frozen=True, eq=False)
class ExperimentData:
    units: Units
    measured: Units  # where outcomes and covariates are read; the units, unless there are outcome units
    design: Design
    exposure: Exposure | None
    setting: Setting
    origin: Origin
    earlier: Callable[[], "ExperimentData"] | None = None  # under the design as an earlier release drew it

    @classmethod
    def bind(
        cls,
        units: Any,
        design: Any,
        exposure: Any,
        network: Any,
        id: str | None,
        population: Any = None,
        method: Any = "auto",
        unknown_ids: str = "error",
        outcome_units: Any = None,
        outcome_id: str | None = None,
    ) -> "ExperimentData":
        """From the arguments of `Experiment`."""
        with recording_uses() as columns:
            randomized = Units(units, id)
            _check_arguments(design, exposure, network, method, unknown_ids)
            if outcome_units is None:
                if outcome_id is not None:
                    raise NetexpError("outcome_id names a column of outcome_units. Give that table too.")
                table = randomized
                measured = MeasuredUnits(randomized.ids)
            elif network is None or exposure is not None:
                raise NetexpError(
                    "outcome_units needs a network of ties from its ids to those of units, and takes effects "
                    "instead of an exposure."
                )
            else:
                table = Units(outcome_units, outcome_id)
                measured = OutcomeUnits(table.ids)
            declared = network
            is_implied = network is None
            if is_implied:
                network = design._network(randomized)
            ties = early = None
            if network is not None:
                other_ids = None if outcome_units is None else table.ids
                ties = aligned_ties(network, randomized.ids, unknown_ids == "drop", other_ids)
                early = None if is_implied and exposure is None else network._too_early
            rows = _population(table, population, early)
            setting = Setting.bind(randomized, design, exposure, ties, rows, method, measured)
        data = cls(randomized, table, design, exposure, setting, Origin(columns=tuple(columns)))
        earlier = design._as_first_released()
        if earlier is None:
            return data
        given = id, population, method, unknown_ids, outcome_units, outcome_id
        return replace(data, earlier=partial(cls.bind, units, earlier, exposure, declared, *given))

    def under(self, design: Design) -> "ExperimentData":
        """The same with another design."""
        old = self.setting
        setting = Setting.bind(
            self.units, design, self.exposure, old.ties, old.population, old.method, old.measured
        )
        return replace(self, design=design, setting=setting)

    def with_exposure(self, exposure: Exposure) -> "ExperimentData":
        return replace(self, exposure=exposure).under(self.design)

    def knowing(self, **more: Any) -> "ExperimentData":
        """The same with more of its `Origin`."""
        return replace(self, origin=replace(self.origin, **more))

    def serving(self, contrasts: Any) -> "ExperimentData":
        """With the exposure that the design implies, if none was declared and the contrasts ask for its
        levels.
        """
        implied = self.setting.scheme.named_states
        if self.exposure is not None or implied is None or not contrasts:
            return self
        asked = [
            name
            for _, contrast in listed_contrasts(contrasts)
            if isinstance(contrast, list | tuple | Mapping)
            for name in contrast
        ]
        if all(find_label(name, self.setting.scheme.arms) is not None for name in asked):
            return self
        return self._by_saturation

    @cached_property
    def _by_saturation(self) -> "ExperimentData":
        return self.with_exposure(Saturation())

    def draw(self, seed: int) -> pd.Series:
        check_integer("seed", seed)
        scheme = self.setting.scheme
        arms = scheme.arms_of(scheme.draw(stream(seed), 1))[:, 0]
        self.setting.read(arms)  # what cannot be analyzed later must not be fielded
        return pd.Series(pd.Index(scheme.arms)[arms], index=self.units.ids.copy(), name="arm")

    def states(self, assignment: Any) -> np.ndarray:
        return self.setting.read(self.setting.scheme.coded(self.units, assignment))

    def that_drew(self, assignment: Any) -> "ExperimentData":
        """This experiment, unless only its design as an earlier release drew it could give the assignment."""
        if self.earlier is None or self._could_draw(assignment):
            return self
        earlier = replace(self.earlier(), origin=self.origin)
        if not earlier._could_draw(assignment):
            return self
        note(
            "drawn_by_row",
            "The assignment fits epochs that count rows and not time, as netexp first drew them, so it is "
            "analyzed that way.",
        )
        return earlier

    def _could_draw(self, assignment: Any) -> bool:
        try:
            self.states(assignment)
        except NetexpError:
            return False
        return True

    def named_levels(self, assignment: Any) -> pd.Series:
        self.setting.measured.require_levels()
        mapper = self.setting.mapper
        levels = pd.Categorical.from_codes(
            mapper.apply(self.states(assignment)[:, None])[:, 0], mapper.levels
        )
        return pd.Series(np.asarray(levels), index=self.units.ids.copy(), name="level")

    def probabilities(self, errors: bool) -> pd.DataFrame:
        check_flag("errors", errors)
        setting = self.setting
        levels = self.setting.mapper.levels
        if not setting.mapper.interference:
            setting = setting.unconditional
        values = setting.engine.probabilities(tuple(range(len(levels))))
        return pd.DataFrame(
            setting.errors_of(values) if errors else values,
            setting.population_ids.copy(),
            list(levels),
            copy=True,
        )

    def on_cluster(self) -> "ExperimentData":
        """The same with its ties on the active client's workers, if they are enough for that."""
        ties = sent_to_workers(self.setting.ties)
        return (
            self
            if ties is self.setting.ties
            else replace(self, setting=replace(self.setting, ties=ties)).under(self.design)
        )


def _check_arguments(design: Any, exposure: Any, network: Any, method: Any, unknown_ids: str) -> None:
    check_type("design", design, Design, "a design, such as designs.Bernoulli({0: 0.5, 1: 0.5})")
    check_type("exposure", exposure, Exposure | None, "an exposure, such as exposures.AnyNeighbor()")
    check_type(
        "network", network, Network | None, "a Network, such as Network.from_edges(ties, source, target)"
    )
    check_choice("unknown_ids", unknown_ids, ("error", "drop"))
    if not isinstance(method, MonteCarlo):
        check_choice("method", method, ("auto", "exact"))


def _population(measured: Units, population: Any, early: pd.Index | None) -> np.ndarray:
    if population is not None:
        flags = measured.flags(population, "population")
        if not flags.any():
            raise NetexpError(
                f"{describe('population', population)} is false for every unit. Mark at least one."
            )
        return np.flatnonzero(flags)
    if early is None or not len(early):
        return np.arange(len(measured))
    rows = np.flatnonzero(match_ids(early, measured.ids) < 0)
    if not len(rows):
        raise NetexpError("No period comes after a whole carryover. Lower carryover, or run for longer.")
    return rows
