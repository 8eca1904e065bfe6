"""Exposure probabilities and the design matrix. Private.

Notation, after Chang (2023). R is the 0/1 vector of realized levels, π = E[R] and p = E[RR'].
The *ratio* is ρ = p / ππ', so that the design matrix is D = ρ - 1. Vectors are units by levels.
"""

__all__: list[str] = []
