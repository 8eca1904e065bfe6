"""What a caller asks for, in Python or in a study file, before anything is settled."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from netexp import estimators
from netexp.errors import NetexpError, unknown
from netexp.estimators.base import Estimator
from netexp.inputs.checks import as_list, check_choice, check_integer, check_number
from netexp.inputs.kinds import kinds_in
from netexp.variance.choice import DESIGN_BOUNDS
from netexp.variance.hac import KERNEL_BOUNDS
from netexp.wording.counting import show
from netexp.wording.phrases import option


@dataclass(frozen=True)
class Options:
    """The options of `Experiment.estimate`. Planning takes the same, so that it anticipates that analysis."""

    bound: str = "auto"
    interval: str = "t"
    level: float = 0.95
    min_probability: float = 0
    missing: str = "error"
    winsorize: float = 0
    bandwidth: int | None = None
    cluster: Any = None
    weights: Any = None
    moderators: Any = ()
    alternative: str = "two-sided"
    null_value: float = 0
    hidden_ties: Any = None

    @property
    def two_sided_level(self) -> float:
        """Of the two-sided interval that shares an end with the one that is asked for."""
        return self.level if self.alternative == "two-sided" else 2 * self.level - 1

    @property
    def against_zero(self) -> "Options":
        """For what is not the effect that the hypothesis is about, such as a difference between subgroups."""
        return replace(self, alternative="two-sided", null_value=0)

    @property
    def for_checks(self) -> "Options":
        """For balance, attrition and take-up, which concern the same units but ask nothing more."""
        return replace(self.against_zero, moderators=(), hidden_ties=None)

    @classmethod
    def named(cls, options: Mapping[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown("There is no option", name, "estimate's options are", known)
        return cls(**options)

    def __post_init__(self) -> None:
        check_choice("bound", self.bound, (*DESIGN_BOUNDS, *KERNEL_BOUNDS))
        check_choice("interval", self.interval, ("t", "normal"))
        check_choice("missing", self.missing, ("error", "drop", "reweight"))
        check_number("level", self.level, 0, 1, ends="()")
        check_number("min_probability", self.min_probability, 0, 1, ends="[)")
        check_number("winsorize", self.winsorize, 0, 0.5, ends="[)")
        check_choice("alternative", self.alternative, ("two-sided", "greater", "less"))
        check_number("null_value", self.null_value)
        if self.two_sided_level <= 0:
            raise NetexpError("A one-sided interval needs a level over 0.5. Raise level.")
        if self.bandwidth is not None:
            check_integer("bandwidth", self.bandwidth)
            if self.bound not in KERNEL_BOUNDS:
                raise NetexpError("bandwidth goes with " + option("bound", "hac") + ' or "hac_psd" only.')
        if self.cluster is not None and self.bound in ("aronow_samii", "neyman"):
            raise NetexpError(f"cluster does not go with bound={self.bound!r}. Leave bound out, or cluster.")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Experiment.estimate`, but for the assignment."""

    contrasts: Any = None
    outcomes: Any = None
    estimators: Any = None
    covariates: Any = ()
    options: Options = Options()
    by: Any = None
    primary: str | None = None  # the kind of estimator that leads in a report; by default the first
    unadjusted: bool = False  # the default then leaves out even the covariates that the design balances
    supposed_covariate: Any = None  # a Series that stands for those which explain a supposed outcome
    awaited: tuple[str, ...] = ()  # further covariates, which are not in the tables yet

    def with_options(self, **changes: Any) -> "Request":
        return replace(self, options=replace(self.options, **changes))


def parse_estimators(given: Any) -> list[Estimator | None]:
    """Estimators or their names, one or a list. None stands for the default."""
    kinds = kinds_in(estimators)
    chosen = []
    for item in as_list(given):
        if isinstance(item, str):
            if item not in kinds:
                raise unknown("The estimator is", item, "netexp has", kinds)
            item = kinds[item]()
        if item is not None and not isinstance(item, Estimator):
            raise NetexpError(
                f"An estimator is a name or an instance such as estimators.Hajek(), not {show(item)}."
            )
        if item not in chosen:
            chosen.append(item)
    if not chosen:
        raise NetexpError("The list of estimators is empty. Name at least one, such as 'hajek'.")
    return chosen
