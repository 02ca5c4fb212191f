"""Samplers choose the next trials, and say when a campaign is complete."""
