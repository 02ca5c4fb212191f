"""Turns other people's logs into runs: recognition → conversion → tracks → joining."""
