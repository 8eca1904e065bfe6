"""Estimates for readers: rounded, in plain words, as a table for a paper and as a plot."""
