"""Many trials in numpy, with the loop's own controller, interlocks and faults."""

import copy
from collections.abc import Mapping

import numpy as np

from designs.detector import Verdicts, has_memory
from designs.judging import Follower, own_copy
from models.base import Array
from models.plant import NO_FAULTS, Valves, columns, join
from rig.campaigns.experiment import Experiment
from rig.campaigns.outcomes import Status
from rig.emulator.physics import Physics, emulated
from rig.faults.kinds import BIAS, EFFECT_SIZE, PUMP_LOSS, VALVES, falsified, weakened
from rig.faults.schedule import carried_valves
from rig.loop.controller import chosen_controller, commanded
from rig.loop.probe import Probe
from rig.loop.settling import Settling, settle_limit
from rig.runs.scoring import Truth, leaking_tank
from rig.safety.interlocks import Interlocks
from rig.safety.screening import Screen

LEVELS, FLOWS, _READINGS = slice(0, 3), slice(3, 5), slice(5, 8)


class Simulation:
    """Trials that share a noise family and a mismatch. Arrays keep each signal contiguous across the trials.

    `run` sets `status`, and `start`, each trial's first sample after settling.
    """

    def __init__(self, experiment: Experiment, slots: Array, probes: Mapping[int, Probe]) -> None:
        self._experiment, self._probes, plan = experiment, probes, experiment.plan
        numbers, self._case_of = np.unique(experiment.case_numbers(slots), return_inverse=True)
        cases = [experiment.cases[number] for number in numbers.tolist()]
        self._setpoints = np.array([experiment.setpoints(case) for case in cases])
        self._home = np.asfortranarray(self._setpoints[self._case_of, 0])
        steady = np.array([experiment.profile.steady_flows(*experiment.setpoint(case)) for case in cases])
        self._steady = np.asfortranarray(steady[self._case_of])

        # Only the effects that some trial has are ever computed. Each has a 0 before the fault and after it.
        self._used = np.flatnonzero(np.any([fault.effect() for case in cases for fault, _ in case.faults], axis=0))
        self._effects = np.zeros((len(self._used), len(cases), plan.faulty_samples + 2))
        self._faulty = np.zeros((len(cases), plan.trial_samples), bool)
        self._leak_tank = np.zeros(self._faulty.shape, np.int8)
        for number, case in enumerate(cases):
            effects = np.zeros((plan.trial_samples, EFFECT_SIZE))
            for each in case.timed(plan):
                effects += np.outer(each.strengths(plan.trial_samples, experiment.period_s), each.fault.effect())
            effects = effects[plan.healthy_samples : -1]
            self._effects[:, number, 1:-1] = effects[:, self._used].T
            self._faulty[number, plan.healthy_samples : -1] = effects.any(axis=1)
            self._leak_tank[number, plan.healthy_samples : -1] = leaking_tank(effects[:, :3])
        self._falsifies = bool((self._used >= BIAS.start).any())
        self._weakens = bool(np.isin(self._used, range(PUMP_LOSS.start, PUMP_LOSS.stop)).any())
        self.readings_at = _READINGS if self._falsifies else LEVELS

        settings = emulated(experiment.profile, cases[0].noise, cases[0].mismatch)
        seeds = [experiment.seed(slot) for slot in slots.tolist()]
        self._physics = Physics(settings, seeds, np.rint(100 * self._home) / 100)
        self.status, self.start = np.zeros(len(slots), int), np.zeros(len(slots), int)

    def truth(self, trials: Array) -> Truth:
        everywhere, cases = np.ones(self._experiment.plan.trial_samples, bool), self._case_of[trials]
        return Truth(everywhere, everywhere, self._faulty[cases], self._leak_tank[cases])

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
        """(samples, channels, trials): levels, flows, the readings if they differ, and last any true levels."""
        experiment, plan, profile = self._experiment, self._experiment.plan, self._experiment.profile
        period_s, length = experiment.period_s, plan.trial_samples
        limit, trials = settle_limit(plan.settle_timeout_s, period_s), len(self.start)
        controller = chosen_controller(copy.deepcopy(experiment.controller), profile)
        hear = getattr(controller, "hear", None)
        followers = [Follower(own_copy(d) if has_memory(d) else d, period_s) for d in experiment.detectors if hear]
        channels = FLOWS.stop + 3 * self._falsifies + 3 * experiment.keep_data
        history = np.empty((limit + length, channels, trials))  # pages that stay untouched cost nothing
        screen = Screen(profile, emulated=True)
        levels = readings = screen.take(self._readings(), self._readings, self._steady, NO_FAULTS, 0.0)
        interlocks, settling, setpoints = Interlocks(profile), Settling(self._home), self._home
        controller.start(levels.copy(), setpoints.copy(), self._steady, period_s)
        effect, sent, valves = np.zeros((trials, EFFECT_SIZE), order="F"), np.zeros((trials, 2)), NO_FAULTS
        start, waiting, live = np.full(trials, limit), np.ones(trials, bool), np.ones(trials, bool)
        for sample in range(limit + length):
            unsafe = interlocks.check(readings, sent, valves, period_s) | self._physics.cut_off
            if np.any(screen.held):  # a stand-in is no measurement
                self.status[live & screen.held & (sample >= start)] = Status.GAP
            if np.any(unsafe):
                tripped = live & unsafe
                self.status[tripped], live, waiting = Status.TRIP, live & ~tripped, waiting & ~tripped
            levels = falsified(readings, levels, effect) if self._falsifies else readings
            if plan.moves:
                setpoints = np.asfortranarray(self._setpoints[self._case_of, np.clip(sample - start, 0, length - 1)])
            flows = commanded(controller, levels, setpoints, profile)
            for trial, probe in self._probes.items():
                flows[trial] = probe.applied(flows[trial], sample - start[trial])
            self._log(history[sample], levels, flows, readings)
            if hear:
                hear(_heard(followers, history[: sample + 1]))
            if waiting.any():
                settled = waiting & settling.settled(levels)
                self.start[settled] = start[settled] = sample + 1
                waiting = waiting & ~settled
                if sample + 1 == limit:
                    self.status[waiting], live, waiting = Status.UNSETTLED, live & ~waiting, waiting & False
            live &= sample + 1 < start + length
            if not live.any():
                break
            if sample >= plan.healthy_samples:
                age = np.clip(sample - start - plan.healthy_samples + 1, 0, plan.faulty_samples + 1)
                effect[:, self._used] = self._effects[:, self._case_of, age].T
                valves = self._valves(effect)
            sent = profile.carried_flows(weakened(flows, effect)) if self._weakens else flows
            self._physics.advance(self._received(sent), valves, period_s)
            readings = screen.take(self._readings(), self._readings, sent, valves, period_s)
        return history[: sample + 1]

    def _log(self, row: Array, levels: Array, flows: Array, readings: Array) -> None:
        row[LEVELS], row[FLOWS] = levels.T, flows.T
        if self._falsifies:
            row[_READINGS] = readings.T
        if self._experiment.keep_data:  # as the emulator's registers give them
            row[-3:] = np.rint(100 * self._physics.levels.T) / 100

    def _valves(self, effect: Array) -> Valves:
        wanted = [np.minimum(effect[:, index], 1.0) if index in self._used else 0.0 for index in range(VALVES.stop)]
        return carried_valves(self._experiment.profile, wanted)


def _heard(followers: list[Follower], history: Array) -> dict[str, Verdicts]:
    """Each detector's verdict on the latest sample, if it has one yet."""
    rows = history[:, : FLOWS.stop].transpose(2, 0, 1)
    latest = {each.detector.name: each.latest(rows, len(history)) for each in followers}
    return {name: Verdicts(*(part[:, 0] for part in verdicts)) for name, verdicts in latest.items() if verdicts}
