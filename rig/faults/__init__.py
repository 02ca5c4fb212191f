"""The faults that can be injected, when they act, and how this apparatus makes them."""
