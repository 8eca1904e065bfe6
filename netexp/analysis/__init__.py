"""The one path from outcomes to a result: who is in the estimand, the fit, its variance and the interval."""
