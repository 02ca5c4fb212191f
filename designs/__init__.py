"""Ambiguity sets, bounds, detector synthesis, thresholds and stored designs."""

import lazy_loader

import tankrig_names

tankrig_names.check_not_hidden("models")

# The exports are listed in __init__.pyi. Each is imported at its first use, so that small programs start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
