"""The checks on the water and the sensors that stop the pumps or warn, for one rig or for a batch."""
