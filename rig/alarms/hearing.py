"""What a fault-tolerant controller hears: each detector's verdict, with the diagnosis of its standing alarm."""

from collections.abc import Sequence

import numpy as np

from designs.diagnosis import Candidate
from designs.protocols import Verdicts
from models.base import Array

Candidates = tuple[Candidate, ...]


class Heard(Verdicts):
    """A detector's verdicts with its diagnosis, as a controller hears them.

    `fault` is the name of the fault that fits best, or "". `size` is its size, or NaN, and `alone` says that no other
    fits. Once a diagnosis has ruled a leak out, `tank` and `flow_cm3s` no longer speak of one.
    """

    fault: Array
    size: Array
    alone: Array

    @classmethod
    def of(cls, verdicts: Verdicts, diagnoses: Sequence[Candidates]) -> "Heard":
        """Join verdicts to their diagnoses. `diagnoses` has an entry for each of the verdicts' values."""

        def shaped(values: list[object]) -> Array:
            return np.array(values).reshape(verdicts.J.shape)

        no_leak = shaped([bool(each) and not any(c.fault.startswith("leak") for c in each) for each in diagnoses])
        best = [each[0] if each else Candidate("") for each in diagnoses]
        heard = cls(verdicts.J, np.where(no_leak, 0, verdicts.tank), np.where(no_leak, np.nan, verdicts.flow_cm3s))
        heard.fault = shaped([each.fault for each in best])
        heard.size = shaped([np.nan if each.size is None else each.size for each in best])
        heard.alone = shaped([len(each) == 1 for each in diagnoses])
        return heard
