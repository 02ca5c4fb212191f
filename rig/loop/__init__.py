"""The control loop behind `Rig`: its clocks, its phases, and what it tells the pumps."""
