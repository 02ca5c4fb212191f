"""The control loop: read, check, control, inject, write, detect, log."""
