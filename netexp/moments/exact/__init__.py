"""The engines that compute probabilities by formula, without drawing any assignment."""
