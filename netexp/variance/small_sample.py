"""Bell and McCaffrey's correction and degrees of freedom, for any bound and any linear fit.

For weights w, M = diag(w) W diag(w) is the matrix of the variance estimate in the residuals, and
M̃ = (I - H)'M(I - H) is its matrix in the outcomes. For independent outcomes of one variance, the estimate's
mean is off by tr M̃ / tr M, and it varies like a chi-square with (tr M̃)² / tr(M̃²) degrees of freedom.
"""

import numpy as np


def traces(span: np.ndarray, image: np.ndarray, trace: float, square: float) -> tuple[float, float]:
    """tr M̃ and tr(M̃²), from span = [basis, response], image = M @ span, tr M and tr(M²).

    (I - H)(I - H)' = I + span C span' for a small matrix C, so no matrix of rows by rows is needed.
    """
    width = span.shape[1] // 2
    if not width:
        return trace, square
    response, identity = span[:, width:], np.eye(width)
    core = np.block([[response.T @ response, -identity], [-identity, 0 * identity]])
    inner = core @ (span.T @ image)
    return (
        trace + float(np.trace(inner)),
        square + 2 * float(np.sum(core * (image.T @ image))) + float(np.sum(inner * inner.T)),
    )
