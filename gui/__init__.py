"""The desktop app: views over the events of `rig`."""
