"""When a trial's faults act. A rig is given these records to inject, and a batch reads the same ones."""

from typing import NamedTuple

import numpy as np

from models.base import Array
from rig.faults.base import BaseFault


class TimedFault(NamedTuple):
    """A fault that begins once `after` samples of the trial have passed, and lasts for `samples`."""

    fault: BaseFault
    after: int
    samples: int

    def strengths(self, trial_samples: int, period_s: float) -> Array:
        """Return the multiple of the fault's effect that acts from each of the trial's samples to the next."""
        strengths = np.zeros(trial_samples)
        acting = strengths[self.after : self.after + self.samples]
        acting[:] = self.fault.strength(np.arange(len(acting)), period_s)
        return strengths
