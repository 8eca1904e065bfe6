"""Bell and McCaffrey's correction and degrees of freedom, for any bound and any linear fit.

For weights w, M = diag(w) W diag(w) is the matrix of the variance estimate in the residuals, and
M̃ = (I - H)'M(I - H) is its matrix in the outcomes. For independent outcomes of one variance, the estimate's
mean is off by tr M̃ / tr M, and it varies like a chi-square with (tr M̃)² / tr(M̃²) degrees of freedom.
"""

import numpy as np


def traces(
    gram: np.ndarray, inner: np.ndarray, outer: np.ndarray, trace: float, square: float
) -> tuple[float, float]:
    """tr M̃ and tr(M̃²), from response'response, S'MS, S'M²S, tr M and tr(M²), where S = [basis, response].

    (I - H)(I - H)' = I + S C S' for a small matrix C, so no matrix of rows by rows is needed.
    """
    if not len(gram):
        return trace, square
    identity = np.eye(len(gram))
    core = np.block([[gram, -identity], [-identity, 0 * identity]])
    inner = core @ inner
    return trace + float(np.trace(inner)), square + 2 * float(np.sum(core * outer)) + float(
        np.sum(inner * inner.T)
    )
