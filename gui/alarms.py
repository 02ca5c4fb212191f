"""The alarm that the banner shows. It stays until someone has seen it."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from designs.design import Design
from designs.detector import Detector
from rig.events import Sample, Verdict
from rig.loop.recorder import alarm_text

QUIET_SAMPLES = 12


class Alarm:
    """Alarms that follow closely are one episode, so a detector that flickers is acknowledged once."""

    def __init__(self) -> None:
        self.unseen = self._doubtful = False
        self._quiet, self._since_s = QUIET_SAMPLES, 0.0
        self._verdicts: deque[tuple[Detector, Verdict]] = deque(maxlen=200)

    @property
    def present(self) -> bool:
        return self._quiet < QUIET_SAMPLES

    def watch(self, sample: Sample, detectors: Sequence[Detector]) -> None:
        judged = [(each, sample.verdicts[each.name]) for each in detectors if each.name in sample.verdicts]
        alarming = [(each, verdict) for each, verdict in judged if verdict.alarm]
        alarming *= sample.scored or self.present  # a stop begins no episode, but does not end one either
        if not alarming:
            self._quiet += 1
            return
        if not self.present:
            self.unseen, self._since_s = True, sample.t
            self._verdicts.clear()
        detector, verdict = max(alarming, key=lambda pair: (pair[1].tank is not None, pair[1].J))
        if verdict.tank and not any(each.tank for _, each in self._verdicts):
            self.unseen = True  # news, even if a vaguer alarm was acknowledged
        self._quiet = 0
        self._doubtful = (
            isinstance(detector, Design) and detector.linear and not detector.covers(np.array(sample.levels))
        )
        self._verdicts.append((detector, verdict))

    def acknowledge(self) -> None:
        self.unseen = False

    @property
    def text(self) -> str:
        # The estimate rises and falls with the window, so an episode that is over is told by its median.
        recent = [pair for pair in self._verdicts if pair[1].tank] or list(self._verdicts)
        over = self._quiet > 0
        detector, verdict = sorted(recent, key=lambda pair: pair[1].J)[len(recent) // 2] if over else recent[-1]
        when = f"since {self._since_s:g} s" if self.present else f"at {self._since_s:g} s, now over"
        what = alarm_text(detector, verdict)
        what = what if self.present else what.replace(" is ", " was ", 1).replace(" gains ", " gained ")
        doubt = " It is away from its operating point, so this may be false." * (self._doubtful and not verdict.tank)
        return f"ALARM {when}: {what}. Detector: {detector.name}.{doubt}"

    @property
    def tank(self) -> int | None:
        return self._verdicts[-1][1].tank if self.present else None
