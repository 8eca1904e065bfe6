"""Speed, memory and reproductions of published tables. Run one with `python -m benchmarks.NAME`."""
