"""Variance bounds and intervals. Private.

A bound is a matrix D̃ ≥ D that is zero where p is. For an estimator's linearization z it is
estimated by u'Wu / n², with u = Rz/π and W = D̃/ρ: the same as z'R(D̃/p)Rz / n², but with no
product of small probabilities to underflow.
"""

__all__: list[str] = []
