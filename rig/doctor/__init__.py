"""Finds out why an apparatus does not answer, and what its profile should say."""
