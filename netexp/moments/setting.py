"""A design, an exposure and a population, bound together as arrays, with the engine that suits them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.contrasts import Contrast
from netexp.designs.base import Design, DesignProperties, Scheme
from netexp.designs.factorial import Crossed
from netexp.errors import NetexpError
from netexp.exposures.base import Exposure, Mapper
from netexp.exposures.rule_table import own_arm
from netexp.inputs.kinds import kind_name
from netexp.inputs.ties import Ties
from netexp.inputs.units import Units
from netexp.moments.base import Engine, Moments, sampling
from netexp.moments.exact.engine import ExactEngine
from netexp.moments.exact.factorial import FactorialEngine
from netexp.moments.exact.lists import ListEngine
from netexp.moments.exact.two_stage import TwoStageEngine
from netexp.moments.measured import MeasuredUnits
from netexp.moments.sampled.sampler import Enumerator, MonteCarlo, Sampler
from netexp.wording.messages import doubt
from netexp.wording.phrases import option

_EXACT_ENGINES: tuple[Any, ...] = (
    ExactEngine,
    TwoStageEngine,
    ListEngine,
    FactorialEngine,
    Enumerator,
)  # the first that serves is used
AUTOMATIC = MonteCarlo(draws=50_000, seed=0)
_RARE = 0.02
_HEAVY_SHARE = 0.15  # of its level, for which a unit would stand if it were seen there
_ENOUGH_SIGHTINGS = 100  # of the rarest exposure: its probability is then good to a tenth


@dataclass(frozen=True, eq=False)
class Positivity:
    """Which units of the population can be at every level of a contrast."""

    moments: Moments
    unreachable: np.ndarray  # no assignment whatever would do it
    zero: np.ndarray  # some assignment would, but not one of this design

    @cached_property
    def rarest(self) -> np.ndarray:
        return np.minimum.reduce(list(self.moments.probabilities.T))

    @property
    def possible(self) -> np.ndarray:
        return ~(self.unreachable | self.zero)


@dataclass(frozen=True, eq=False)
class Setting:
    """A design, an exposure, a network and a population, bound together as arrays."""

    scheme: Scheme
    mapper: Mapper
    ties: Ties | None
    population: np.ndarray  # rows of the measured units
    method: Any
    measured: MeasuredUnits
    ignores_network: bool = False  # there is a network, but no exposure that looks at it

    lender: "Setting | None" = None  # if this serves a single assignment: the setting whose engine it uses

    @classmethod
    def bind(
        cls,
        units: Units,
        design: Design,
        exposure: Exposure | None,
        ties: Ties | None,
        population: np.ndarray,
        method: Any,
        measured: MeasuredUnits,
    ) -> "Setting":
        among_units = measured.ties_among_randomized(ties)
        scheme = design._bind(
            units, among_units.gather().adjacency if among_units and design._needs_ties else None
        )
        if exposure is None:
            mapper: Mapper = own_arm(scheme)
        else:
            mapper = (
                exposure._bind(scheme, None) if among_units is None else among_units.mapper(exposure, scheme)
            )
        return cls(scheme, mapper, ties, population, method, measured, exposure is None and ties is not None)

    def gather_adjacency(self) -> sparse.csr_array:
        """All ties in this process's memory, for a setting that has some."""
        assert self.ties is not None
        return self.ties.gather().adjacency

    @property
    def own_rows(self) -> np.ndarray | None:
        """The population's rows among the randomized units; None if it has no arms of its own."""
        return self.measured.as_randomized(self.population)

    def __post_init__(self) -> None:
        if self.method == "exact" and self.own_rows is not None and self.planned.draws is not None:
            raise NetexpError(
                "Exact moments need Bernoulli or Complete with a rule exposure, "
                + kind_name("TwoStage")
                + " with "
                + kind_name("Saturation")
                + ", or a design small enough to enumerate. Use "
                + option("method", "auto")
                + " or "
                + sampling(50_000)
                + "."
            )

    def __getstate__(self) -> dict[str, Any]:
        """What was computed is left out of a pickle, and computed again when it is needed."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def planned(self) -> "Setting":
        """The setting that planning looks at: this one, or its like given a typical part of the draw."""
        stand_in = self.scheme.stand_in
        return self if stand_in is None else replace(self, scheme=stand_in)

    @cached_property
    def unconditional(self) -> "Setting":
        """For a design that is analyzed given its counts, the setting with all of those; otherwise
        this one.
        """
        scheme = self.scheme.same_margins
        return self if scheme is self.scheme else replace(self, scheme=scheme)

    def as_analyzed(self, states: np.ndarray) -> "Setting":
        """The setting given whatever part of a fielded assignment the analysis holds fixed."""
        scheme = self.scheme.as_analyzed(states)
        return self if scheme is self.scheme else replace(self, scheme=scheme)

    @cached_property
    def for_one_use(self) -> "Setting":
        """The same for a single assignment, for which many dependent pairs are not worth storing."""
        return replace(self, lender=self)

    def moments(self, levels: tuple[int, ...]) -> Moments:
        return self.engine.moments(levels) if self.lender is None else self.engine.for_one_use(levels)

    @cached_property
    def engine(self) -> Engine:
        if self.lender is not None:
            return self.lender.engine
        self.measured.require_levels()
        scheme = self.scheme.as_coins or self.scheme if isinstance(self.scheme, Crossed) else self.scheme
        parts = scheme, self.mapper, self.population
        if isinstance(self.method, MonteCarlo):
            return Sampler(*parts, self.method)
        own = self.mapper.own_engine(scheme, self.population)
        if own is not None:
            return own
        exact = next((engine for engine in _EXACT_ENGINES if engine.serves(scheme, self.mapper)), None)
        return Sampler(*parts, AUTOMATIC) if exact is None else exact(*parts)

    @cached_property
    def population_ids(self) -> pd.Index:
        ids = self.measured.ids
        return ids if len(ids) == len(self.population) else ids[self.population]

    @cached_property
    def _reachable(self) -> np.ndarray:
        return self.mapper.reachable()[self.population]

    @cached_property
    def structure(self) -> DesignProperties:
        return (
            DesignProperties() if self.mapper.interference else self.scheme.properties.among(self.population)
        )

    @property
    def draws(self) -> int | None:
        """How many assignments the sampler draws; None if the moments are exact."""
        return self.engine.draws

    def errors_of(self, probabilities: np.ndarray) -> np.ndarray:
        """Simulation errors. A level that was never drawn gets that of one sighting."""
        draws = self.draws
        if draws is None:
            return np.zeros(probabilities.shape)
        return np.sqrt(np.maximum(probabilities * (1 - probabilities), 1 / draws) / draws) * self._reachable

    def levels_of(self, states: np.ndarray) -> np.ndarray:
        """The population's levels, units by draws."""
        self.measured.require_levels()
        levels = self.mapper.apply(states)
        return levels if len(levels) == len(self.population) else levels[self.population]

    def read(self, arms: np.ndarray) -> np.ndarray:
        """The states behind a fielded assignment, which must be one that the design can draw."""
        states = self.scheme.read(arms)
        self.mapper.require_readable(arms)
        return states

    def positivity(self, levels: tuple[int, ...]) -> Positivity:
        moments = self.moments(levels)

        def compute() -> tuple[np.ndarray, np.ndarray]:
            unreachable = np.logical_or.reduce([~self._reachable[:, level] for level in levels])
            zero = np.logical_or.reduce([column == 0 for column in moments.probabilities.T])
            return unreachable, zero & ~unreachable

        return Positivity(moments, *moments.remember("positivity", compute))

    def warn_if_rare(self, contrast: Contrast, moments: Moments, ids: pd.Index) -> None:
        """Say so if the rarest exposure defeats estimation, or the sampler."""
        if not len(ids):
            return
        unit, level = np.unravel_index(moments.probabilities.argmin(), moments.probabilities.shape)
        rarest = float(moments.probabilities[unit, level])
        about = {
            "contrast": contrast.label,
            "level": contrast.names[level],
            "id": ids[unit],
            "probability": rarest,
        }
        if too_rare(moments):
            doubt(
                "rare_exposure",
                "The exposure {level:level} is too rare to estimate {contrast:contrast}: the id {id!r} has "
                "it with probability {probability:.2g}, and is one of {count:#unit} under 0.01.",
                "Estimates and intervals cannot be trusted. Set min_probability (0.01, say) to leave such "
                "units out of the estimand, or choose another exposure or design.",
                count=int((moments.probabilities[:, level] < 0.01).sum()),
                **about,
            )
        elif rarest < min(_RARE, 1 / (_HEAVY_SHARE * len(ids))):
            doubt(
                "rare_exposure",
                "The exposure {level:level} is rare for some units of {contrast:contrast}: the id {id!r} has "
                "it with probability {probability:.2g}.",
                "Such units are hardly ever seen there, so intervals may miss. Set min_probability "
                "({least:.2g}, say) to leave them out of the estimand.",
                least=min(_RARE, 1.05 / (_HEAVY_SHARE * len(ids))),
                **about,
            )
        if moments.draws is not None and rarest * moments.draws < _ENOUGH_SIGHTINGS:
            doubt(
                "few_draws",
                "{draws:,} draws are too few for {contrast:contrast}: the rarest exposure, {level:level} for "
                "the id {id!r}, came up {count:#time}.",
                "Use " + sampling(int(float(f"{1.5 * _ENOUGH_SIGHTINGS / rarest:.1g}"))) + " or more.",
                draws=moments.draws,
                count=round(rarest * moments.draws),
                **about,
            )


def too_rare(moments: Moments) -> bool:
    """Whether some level's weights are so uneven that it is worth fewer than five equally likely units."""
    size = len(moments.probabilities)
    return bool(moments.probabilities.min() < 0.01 and (size / (moments.diagonal + 1).mean(axis=0)).min() < 5)
