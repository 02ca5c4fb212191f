"""Many trials in numpy, with the loop's own controller, interlocks and faults."""

from collections.abc import Mapping

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, columns, join
from rig.campaigns.backends.feedback import BatchHearing
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Status
from rig.emulator.physics import Physics, emulated
from rig.faults.trial_faults import TrialFaults
from rig.loop.controller import chosen_controller, commanded
from rig.loop.probe import Probe
from rig.loop.settling import Settling, settle_limit
from rig.profiles.valves import flow_shares
from rig.runs.scoring import Truth, leaking_tank
from rig.safety.interlocks import Interlocks
from rig.safety.screening import Screen

LEVELS = slice(0, 3)
FLOWS = slice(3, 5)
_READINGS = slice(5, 8)


def faults_of(experiment: Experiment, slots: Array) -> tuple[TrialFaults, Array]:
    """Return the faults of these trials, and each trial's place among their cases."""
    numbers, case_of = np.unique(experiment.case_numbers(slots), return_inverse=True)
    timed = [experiment.timed(experiment.cases[number]) for number in numbers.tolist()]
    seeds = [experiment.seed(slot) for slot in slots.tolist()]
    length = experiment.plan.trial_samples
    return TrialFaults(experiment.profile, experiment.period_s, timed, case_of, length, seeds), case_of


class Simulation:
    """Trials that share a noise family, a mismatch and a controller. Each signal is contiguous across the trials.

    `run` sets `status`, and `start`, each trial's first sample after settling.
    """

    def __init__(self, experiment: Experiment, slots: Array, probes: Mapping[int, Probe]) -> None:
        self._experiment = experiment
        self._probes = probes
        self._faults, self._case_of = faults_of(experiment, slots)
        self._lead_in = np.array([experiment.lead_in(slot) for slot in slots.tolist()])
        cases = [experiment.cases[number] for number in np.unique(experiment.case_numbers(slots)).tolist()]
        self._controller = experiment.controller(cases[0])
        self._setpoints = np.array([experiment.setpoints(case) for case in cases])
        self._home = np.asfortranarray(self._setpoints[self._case_of, 0])
        steady = np.array([experiment.profile.steady_flows(*experiment.setpoint(case)) for case in cases])
        self._steady = np.asfortranarray(steady[self._case_of])

        seeds = [experiment.seed(slot) for slot in slots.tolist()]
        self._leak_tank = leaking_tank(self._faults.leaking).astype(np.int8)
        self._falsifies = self._faults.falsifies
        self.readings_at = _READINGS if self._falsifies else LEVELS

        settings = emulated(experiment.profile, cases[0].noise, cases[0].mismatch)
        self._physics = Physics(settings, seeds, np.rint(100 * self._home) / 100)
        self.status = np.zeros(len(slots), int)
        self.start = np.zeros(len(slots), int)

    def truth(self, trials: Array) -> Truth:
        everywhere = np.ones(self._experiment.plan.trial_samples, bool)
        cases = self._case_of[trials]
        return Truth(everywhere, everywhere, self._faults.faulty[cases], self._leak_tank[cases])

    def setpoints(self, trials: Array) -> Array:
        return np.asarray(self._setpoints[self._case_of[trials]])

    def _readings(self) -> Array:
        profile = self._experiment.profile
        wires = zip(profile.true_channels.levels, columns(self._physics.readings), profile.channels.levels, strict=True)
        return join([sensor.carried(level, receiver) for sensor, level, receiver in wires])

    def _received(self, sent: Array) -> Array:
        profile = self._experiment.profile
        if not profile.emulator.points:
            return sent
        wires = zip(profile.channels.pumps, columns(sent), profile.true_channels.pumps, strict=True)
        return join([np.clip(pump.carried(flow, true), 0, true.value_range[1]) for pump, flow, true in wires])

    def run(self) -> Array:
        """Return (samples, channels, trials): levels, flows, the readings if they differ, and any true levels."""
        experiment = self._experiment
        plan = self._experiment.plan
        profile = self._experiment.profile
        period_s = experiment.period_s
        length = plan.trial_samples
        limit = settle_limit(plan.settle_timeout_s, period_s)
        trials = len(self.start)
        controller = chosen_controller(self._controller, profile)
        hear = getattr(controller, "hear", None)
        channels = self.readings_at.stop if self._falsifies else FLOWS.stop
        if experiment.keep_data:
            channels += 3
        longest = limit + experiment.longest_lead_in + length
        history = np.empty((longest, channels, trials))  # pages that stay untouched cost nothing
        rows = history[:, : FLOWS.stop].transpose(2, 0, 1)
        hearing = BatchHearing(experiment.detectors if hear else (), period_s, rows)
        screen = Screen(profile, emulated=True)
        levels = readings = screen.take(self._readings(), self._readings, self._steady, NO_FAULTS, 0.0)
        interlocks = Interlocks(profile)
        settling = Settling(self._home)
        setpoints = self._home
        has_moves = np.ptp(self._setpoints, axis=1).any()
        controller.start(levels.copy(), setpoints.copy(), self._steady, period_s)
        sent = np.zeros((trials, 2))
        valves = NO_FAULTS
        start = np.full(trials, limit)
        waiting = np.ones(trials, bool)
        live = np.ones(trials, bool)
        for sample in range(longest):
            unsafe = interlocks.check(readings, sent, valves, period_s) | self._physics.cut_off
            if np.any(screen.held):  # a stand-in is no measurement
                self.status[live & screen.held & (sample >= start)] = Status.GAP
            if np.any(unsafe):
                tripped = live & unsafe
                self.status[tripped] = Status.TRIP
                live = live & ~tripped
                waiting = waiting & ~tripped
            levels = self._faults.shown(readings)
            if has_moves:
                setpoints = np.asfortranarray(self._setpoints[self._case_of, np.clip(sample - start, 0, length - 1)])
            flows = commanded(controller, levels, setpoints, profile)
            for trial, probe in self._probes.items():
                flows[trial] = probe.applied(flows[trial], sample - start[trial])
            self._log(history[sample], levels, flows, readings)
            if hear:
                hear(hearing.after(sample, live & (sample >= start), self._unprobed(sample - start)))
            if waiting.any():
                settled = waiting & settling.settled(levels)
                self.start[settled] = start[settled] = sample + 1 + self._lead_in[settled]
                waiting = waiting & ~settled
                if sample + 1 == limit:
                    self.status[waiting] = Status.UNSETTLED
                    live = live & ~waiting
                    waiting = waiting & False
            live &= sample + 1 < start + length
            if not live.any():
                break
            sent, positions = self._faults.act(sample - start, flows)
            self._physics.advance(self._received(sent), positions, period_s)
            valves = flow_shares(profile.valves, profile.plant, positions)
            readings = screen.take(self._readings(), self._readings, sent, valves, period_s)
        return history[: sample + 1]

    def _unprobed(self, rows: Array) -> Array:
        unprobed = np.ones(len(rows), bool)
        for trial, probe in self._probes.items():
            unprobed[trial] = not probe.covers(rows[trial])
        return unprobed

    def _log(self, row: Array, levels: Array, flows: Array, readings: Array) -> None:
        row[LEVELS] = levels.T
        row[FLOWS] = flows.T
        if self._falsifies:
            row[_READINGS] = readings.T
        if self._experiment.keep_data:  # as the emulator's registers give them
            row[-3:] = np.rint(100 * self._physics.levels.T) / 100
