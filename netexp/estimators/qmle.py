from dataclasses import dataclass

import numpy as np

from netexp.estimators.base import Imputing
from netexp.estimators.problem import Problem, Sample
from netexp.estimators.regression import check_regression, fit_model, model_response
from netexp.estimators.smoothers import Response
from netexp.inputs.checks import check_choice
from netexp.variance.linearization import Smoother
from netexp.wording import works
from netexp.wording.phrases import cite
from netexp.wording.words import Description


@dataclass(frozen=True)
class Qmle(Imputing):
    """Generalized regression on a model fitted to the observed units (Chang 2023, Algorithm 6.1).

    It is consistent whether or not the model is right. `model` is "linear", "logit" or "poisson";
    `weights` is "inverse_probability" or "none"; `slopes` are "shared" by the levels or "separate".

    Args:
        model: "linear", "logit" or "poisson".
        weights: "inverse_probability" or "none", in the fit.
        slopes: "shared" by the levels, or "separate".

    >>> import netexp as ne
    >>> study = ne.load_example()
    >>> experiment = study.experiment()
    >>> chosen = ne.estimators.Qmle(slopes="separate")
    >>> result = experiment.estimate(
    ...     "savings", "arm", ("both", "none"), estimator=chosen, covariates="age"
    ... )
    >>> result.tidy()[["estimate", "std_error"]].round(2)
       estimate  std_error
    0     13.89       1.38
    """

    model: str = "linear"
    weights: str = "inverse_probability"
    slopes: str = "shared"

    _words = Description("weighted regression", "generalized regression" + cite(works.CHANG))

    def __post_init__(self) -> None:
        check_choice("model", self.model, ("linear", "logit", "poisson"))
        check_regression(self.weights, self.slopes)

    @property
    def _is_linear(self) -> bool:
        return self.model == "linear"

    def _model(self, problem: Problem, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        return fit_model(problem, sample, self.model, self.weights, self.slopes)

    def _impute(self, problem: Problem, sample: Sample) -> np.ndarray:
        return self._model(problem, sample)[1]

    def _response(self, problem: Problem, sample: Sample) -> Response:
        return model_response(problem, sample, self.model, self.weights, self.slopes)

    def _smoother(
        self, problem: Problem, sample: Sample, residuals: np.ndarray, direct: np.ndarray
    ) -> Smoother:
        return self._response(problem, sample).smoother(residuals, direct)
