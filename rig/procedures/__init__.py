"""Whole jobs that the command line and the app share: testing, calibrating, designing, commissioning."""
