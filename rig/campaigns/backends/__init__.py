"""Backends turn trials into samples: on a rig, in a simulation, or over a recording."""
