"""Keeps a detector that holds only near one operating point from alarming while the tanks fill."""

import numpy as np

from designs.detector import AnyDetector, covered, holds_locally, window_of
from models.base import Array
from rig.runs.run import Run

LONGEST_WAIT_S = 900.0  # after which it watches anyway, since a leak may be what keeps the levels away
SETTLED_SAMPLES = 12  # unscored ones with the pumps on, which show that a procedure has waited for rest


class Arrival:
    """Waits from a run's start, and from each stop, until a whole window lies near the operating point.

    A window that began there is not waited for again, whatever pushes the levels away.
    """

    def __init__(self, detector: AnyDetector, period_s: float) -> None:
        self._detector = detector
        self._window = window_of(detector)
        self._longest = round(LONGEST_WAIT_S / period_s)
        self._applies = self.waiting = holds_locally(detector)
        self._waited = self._near = self._settling = 0

    def step(self, levels: Array, pumping: bool, scored: bool) -> bool:
        """Return whether the detector waits at this sample."""
        if self._applies and not (pumping or scored):
            self.waiting = True
            self._waited = self._near = self._settling = 0
        elif self.waiting:
            self._waited += 1
            self._settling += not scored
            self._near = self._near + 1 if covered(self._detector, levels) else 0
            has_arrived = self._near >= min(self._window, self._waited)
            self.waiting = not (has_arrived or self._waited > self._longest or self._settling >= SETTLED_SAMPLES)
        return self.waiting


def waiting_rows(detector: AnyDetector, run: Run) -> Array:
    """Mark the samples of a run at which the detector waits."""
    arrival = Arrival(detector, run.period_s)
    waiting = np.zeros(len(run), bool)
    pumping = (run.flows != 0).any(axis=1)
    for row, is_stopped in enumerate((~(pumping | run.scored)).tolist() if arrival.waiting else ()):
        if arrival.waiting or is_stopped:
            waiting[row] = arrival.step(run.levels[row], pumping[row], run.scored[row])
    return waiting
