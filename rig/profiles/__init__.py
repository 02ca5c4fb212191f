"""Profiles: the plant, limits, controller, wiring and watchdog of one apparatus."""
