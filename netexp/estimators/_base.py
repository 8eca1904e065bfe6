"""The path under which the manual first offered `Imputing`. Programs that import it keep working."""

from netexp.estimators.base import Estimator, Imputing

__all__ = ["Estimator", "Imputing"]
