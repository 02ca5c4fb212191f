"""One module for each measured figure. scripts/benchmark.py runs them."""
