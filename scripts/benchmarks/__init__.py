"""A module for each measured figure, with a `measure(quick)` that yields tables. scripts/benchmark.py runs them."""
