"""Keeps a rig's present run in memory, as the rig hands it over, so that no result waits on the disk."""

import threading
from collections.abc import Callable

import numpy as np

from designs.protocols import Verdicts
from rig.errors import ApparatusError
from rig.events import Event, Message, Sample, State, Verdict
from rig.loop.rig import Rig
from rig.runs.run import Run, RunInfo, run_of
from rig.runs.samples_file import COLUMNS, row_of


class Capture:
    """Listens from now on, and begins anew with each run."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._samples: list[Sample] = []
        self._events: list[Event] = []
        self._heard = threading.Condition()
        self.close = rig.subscribe(self._hear)

    def _hear(self, message: Message) -> None:
        with self._heard:
            if isinstance(message, Sample):
                if message.t == 0:
                    self._samples, self._events = [], []
                self._samples.append(message)
            elif isinstance(message, Event):
                self._events.append(message)
            self._heard.notify_all()

    def run_so_far(self, waiting: Callable[[], None]) -> tuple[Run, list[Verdicts]]:
        """Return the run, and the verdicts that each of the rig's detectors gave. J is NaN where it gave none."""
        rig = self._rig
        count = rig.samples
        while True:
            with self._heard:
                if self._heard.wait_for(lambda: len(self._samples) >= count, 0.2):
                    samples, events = self._samples[:count], self._events[:]
                    break
            if rig.state == State.CLOSED:
                raise ApparatusError("the rig was closed")
            waiting()
        info = RunInfo.new(rig.period_s, rig.apparatus, rig.profile, rig.port)
        columns = dict(zip(COLUMNS, np.array(list(map(row_of, samples)), float).T, strict=True))
        verdicts = []
        for detector in rig.detectors:
            J, tank, flow = np.array([each.verdicts.get(detector.name, Verdict(np.nan)) for each in samples], float).T
            verdicts.append(Verdicts(J, np.nan_to_num(tank).astype(int), flow))
        return run_of(str(rig.folder), info, columns, events, {}), verdicts
