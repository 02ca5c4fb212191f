"""Runs: writing, reading, scoring, replaying, importing and exporting them."""
