"""Fault campaigns: one plan, run on a rig, on the emulator through Modbus, or as a batch."""
