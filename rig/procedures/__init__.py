"""Whole jobs that the command line and the app share: checking, calibrating, identifying, designing."""
