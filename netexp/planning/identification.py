"""What a design can tell about a regression, known before fielding (Chang 2023, Remarks 9 and 10)."""

from typing import Any

from netexp.analysis.problems import planned_problem
from netexp.analysis.protocol import Protocol
from netexp.contrasts import Contrast
from netexp.estimators.identification import eigenvalues, harm_of_wls, regressor_directions, warn_if_weak
from netexp.inputs.checks import check_choice


def identification(protocol: Protocol, contrast: Contrast, slopes: str) -> dict[str, Any]:
    check_choice("slopes", slopes, ("shared", "separate"))
    problem = planned_problem(protocol, contrast)
    warn_if_weak(problem, slopes)
    harm = harm_of_wls(problem, slopes)
    found = {
        "weak_directions": regressor_directions(problem, slopes).weak,
        "wls_can_harm": harm > 0,
        "wls_max_harm": harm,
    }
    return {"contrast": contrast.label, **eigenvalues(problem, slopes), **found}
