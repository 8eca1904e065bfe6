"""Compilation, threads, workers, memory limits and progress. Nothing here knows of experiments."""
