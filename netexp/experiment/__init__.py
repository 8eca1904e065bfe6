"""The object that users hold. It hands their arguments on, and holds no logic."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from netexp.analysis.account import ties_words
from netexp.analysis.data import ExperimentData
from netexp.analysis.request import Options, Request
from netexp.designs.base import Design
from netexp.errors import NetexpError
from netexp.experiment.analysis import AnalysisCalls
from netexp.experiment.argument_types import Contrasts, Estimators
from netexp.experiment.planning import PlanningCalls
from netexp.exposures.base import Exposure
from netexp.inputs.argument_types import ColumnLike, Names, Table
from netexp.inputs.checks import required
from netexp.moments.sampled.sampler import MonteCarlo
from netexp.network import Network
from netexp.planning import comparison
from netexp.planning.goal import Goal, planned_for
from netexp.planning.outcome_model import OutcomeModel
from netexp.wording.messages import collecting

if TYPE_CHECKING:
    pass

__all__ = ["Experiment", "compare"]


class Experiment(PlanningCalls, AnalysisCalls):
    """A design, an exposure and the units, for planning, fielding and analysis.

    Columns are read when a call names them, so outcomes may be added to `units` later.

    Args:
        units: A table with a row for each randomized unit.
        design: How arms are drawn: one of `designs`.
        exposure: How arms reach units: one of `exposures`. Without one, the levels are the arms.
        network: Who can affect whom.
        id: The column of ids. By default the table's index serves.
        population: A yes/no column: the units whose average effect is wanted. By default all.
        method: "auto" for exact probabilities wherever possible, "exact", or a `MonteCarlo`.
        unknown_ids: "error" or "drop", for ties to ids that `units` lacks.
        outcome_units: In a bipartite experiment, the table of those who are measured.
        outcome_id: The column of ids in `outcome_units`.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> design = ne.designs.Complete({"control": 0.75, "info": 0.25}, blocks="village")
    >>> ne.Experiment(
    ...     study.units, design, ne.exposures.AnyNeighbor("info"), network=study.network, id="id"
    ... )
    Experiment on 1,589 units
      design: complete randomization within blocks ('village'), with 75% in the arm 'control' and
    25% in the arm 'info'
      network: 4,007 directed ties
      levels: none, direct, spillover, both
    """

    def __init__(
        self,
        units: Table,
        design: Design,
        exposure: Exposure | None = None,
        *,
        network: Network | None = None,
        id: str | None = None,
        population: ColumnLike | None = None,
        method: str | MonteCarlo = "auto",
        unknown_ids: str = "error",
        outcome_units: Table | None = None,
        outcome_id: str | None = None,
    ) -> None:
        self._data = ExperimentData.bind(
            units, design, exposure, network, id, population, method, unknown_ids, outcome_units, outcome_id
        )

    def __repr__(self) -> str:
        setting = self._data.setting
        lines = [
            f"Experiment on {setting.measured.count_words(len(self._data.units))}",
            f"design: {self._data.design._describe().name}",
        ]
        if setting.ties is not None:
            lines.append(f"network: {ties_words(setting)}")
        lines.append(f"levels: {', '.join(map(str, setting.mapper.levels))}")
        return "\n  ".join(lines)

    def assign(self, seed: int) -> pd.Series:
        """Draw an assignment, and return each id's arm. It depends on `seed`, not on the order of the rows.

        Args:
            seed: A whole number that fixes all randomness.

        >>> import netexp as ne
        >>> study = ne.load_example()
        >>> experiment = study.experiment()
        >>> arms = experiment.assign(seed=7)
        >>> arms.value_counts().to_dict()
        {'control': 1192, 'info': 397}
        """
        return self._data.draw(seed)


def compare(
    experiments: Mapping[Any, Experiment],
    contrasts: Contrasts,
    *,
    outcome: "ColumnLike | OutcomeModel | None" = None,
    effect: float | None = None,
    estimator: Estimators = None,
    covariates: Names = (),
    power: float = 0.8,
    second_order: bool = False,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Put named experiments side by side: a row for each design and contrast, with the `best` and any
    `problem`.

    With `outcome`, a baseline column or an `OutcomeModel`, it adds standard errors, the least effect
    detectable with `power`, and the power for `effect`. `covariates` add their imbalance, and `second_order`
    those diagnostics. It takes any of `estimate`'s options.

    Args:
        experiments: Experiments by name.
        contrasts: What to compare: a pair of levels, weights by level or one of `effects`; or a list or
            mapping of those.
        outcome: An `OutcomeModel`, or a baseline column that varies as the outcome will.
        effect: The effect that is supposed, in the units of the outcome.
        estimator: A name or one of `estimators`. By default it is chosen from the design and the covariates.
        covariates: Columns that were measured before treatment.
        power: The chance with which the effect should be found.
        second_order: Whether to add how stable the variance estimate will be.
        seed: A whole number that fixes all randomness.
        **options: Any of `estimate`'s options.

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> table = ne.compare(
    ...     {"mine": experiment}, ("spillover", "none"), outcome="savings_before", effect=5
    ... )
    >>> list(table)[:4]
    ['design', 'contrast', 'n', 'n_unreachable']
    """
    by_name = experiments if isinstance(experiments, Mapping) else {}
    if not by_name or not all(isinstance(one, Experiment) for one in by_name.values()):
        raise NetexpError('compare needs experiments by name, such as {"bernoulli": experiment}.')
    with collecting():
        request = Request(
            required(contrasts, "contrasts"), covariates=covariates, options=Options.named(options)
        )
        goal = Goal.of(outcome, effect, estimator, power)
        protocols = {name: planned_for(one._data, request, goal) for name, one in by_name.items()}
        return comparison.compare(protocols, goal, second_order, seed)


def data_of(experiment: Experiment) -> ExperimentData:
    """What an experiment holds, for the parts of netexp that build on it."""
    return experiment._data


def experiment_of(data: ExperimentData) -> Experiment:
    experiment = Experiment.__new__(Experiment)
    experiment._data = data
    return experiment
