"""What the pumps are told: the controller's answer or the manual flows, with any probe and injected fault."""

import math

import numpy as np

from models.base import Array
from rig.events import Message, Sample
from rig.faults.kinds import falsified, weakened
from rig.faults.schedule import FaultSchedule
from rig.loop.controller import Controller, commanded, tell
from rig.loop.probe import Probe
from rig.loop.recorder import Recorder
from rig.profiles.profile import Profile


class Steering:
    """`flows` is what the log shows, and `sent` what an injected pump fault leaves of it."""

    def __init__(
        self, profile: Profile, controller: Controller, schedule: FaultSchedule, recorder: Recorder, setpoint: Array
    ) -> None:
        self._profile = profile
        self.controller = controller
        self._schedule = schedule
        self._recorder = recorder
        self.setpoint = setpoint
        self.manual_flows: Array | None = None
        self.probe: Probe | None = None
        self.flows = self.sent = np.zeros(2)
        self._levels = np.full(3, np.nan)
        self._take_over_from: Array | None = None
        recorder.listeners.append(self._tell)

    def _tell(self, message: Message) -> None:
        if isinstance(message, Sample) and self._take_over_from is None:
            tell(self.controller, message)

    def set_controller(self, controller: Controller, running: bool) -> None:
        if controller is not self.controller and running and self._take_over_from is None:
            self._take_over_from = self.flows  # bumpless
        self.controller = controller

    def restart(self) -> None:
        self._take_over_from = self._profile.steady_flows(*self.setpoint)

    def halt(self) -> None:
        self.flows = self.sent = np.zeros(2)
        self.probe = None

    def set_target(self, setpoint: Array, manual_flows: Array | None, running: bool) -> None:
        if manual_flows is None and self.manual_flows is not None and running:
            self._take_over_from = self.flows  # bumpless
        elif self._take_over_from is not None:
            self._take_over_from = self._profile.steady_flows(*setpoint)
        self.setpoint = setpoint
        self.manual_flows = manual_flows

    def drop_manual_flows(self) -> bool:
        """Says whether there were any. The rig stays under manual control, since nobody has asked for a set point."""
        if self.manual_flows is None or not self.manual_flows.any():
            return False
        self.manual_flows = np.zeros(2)
        return True

    def decide(self, readings: Array, running: bool) -> Array:
        """Set the flows and faults for the coming period. Gives the levels as any sensor fault shows them."""
        levels = falsified(readings, self._levels, self._schedule.effect)
        if not running:
            return levels
        known = not math.isnan(readings[0])
        if known:
            self._levels = levels
            self.flows = self._controlled(levels) if self.manual_flows is None else self.manual_flows
            if self.probe:
                self.flows = self.probe.applied(self.flows, self._recorder.samples)
        self._schedule.advance()
        effect = self._schedule.effect
        self.sent = self._profile.carried_flows(weakened(self.flows, effect)) if effect.any() else self.flows
        return levels if known else readings

    def _controlled(self, levels: Array) -> Array:
        if self._take_over_from is not None:
            flows = self._take_over_from.copy()
            self.controller.start(levels.copy(), self.setpoint.copy(), flows, self._recorder.period_s)
            self._take_over_from = None
        return commanded(self.controller, levels, self.setpoint, self._profile)
