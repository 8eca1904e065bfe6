"""Randomization tests. Private."""
