"""The faults of many trials at once, in a batch or over recordings."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, Valves
from rig.faults.base import BIAS, EFFECT_SIZE, LEAK_SHARES, VALVES, leaks_in
from rig.faults.injector import Injector, carried_valves, onset_scales, tank_sized_by_flow, valve_positions
from rig.faults.kinds import NoFault
from rig.faults.signal_fault import SignalAtWork, SignalFault
from rig.faults.timing import TimedFault
from rig.profiles.profile import Profile

_NOTHING = TimedFault(NoFault(), 0, 0)


class _Layer:
    """The first fault of every case, or the second, and so on."""

    def __init__(
        self, timed: Sequence[TimedFault], case_of: Array, seeds: Array, samples: int, period_s: float
    ) -> None:
        self.effects = np.array([each.fault.effect() for each in timed])
        self.strengths = np.array([each.strengths(samples, period_s) for each in timed])
        self.used = np.flatnonzero(self.effects.any(axis=0))
        self._case_of = case_of
        self._sized = np.asfortranarray(self.effects[:, self.used][case_of])
        self._after = np.array([each.after for each in timed])[case_of]
        tanks = np.array([[tank_sized_by_flow(each.fault) == tank for tank in (1, 2, 3)] for each in timed])
        self._flow_tanks = tanks[case_of] if tanks.any() else None
        cases_with = defaultdict(list)
        for case, each in enumerate(timed):
            if isinstance(each.fault, SignalFault):
                cases_with[each.fault].append(case)
        trials_with = {fault: np.flatnonzero(np.isin(case_of, cases)) for fault, cases in cases_with.items()}
        self.signals = [
            (SignalAtWork(fault, period_s, seeds[trials], trials), trials) for fault, trials in trials_with.items()
        ]

    def advance(self, rows: Array, profile: Profile, readings: Array) -> Array:
        """The `used` entries of each trial's effect, from that row of the trial to the next."""
        if self._flow_tanks is not None:
            beginning = (rows == self._after) & self._flow_tanks.any(axis=1)
            if beginning.any():
                scales = onset_scales(profile.plant, readings[beginning])
                self._sized[beginning] *= scales[self._flow_tanks[beginning]][:, None]
        samples = self.strengths.shape[1]
        strength = self.strengths[self._case_of, np.clip(rows, 0, samples - 1)] * ((rows >= 0) & (rows < samples))
        for signal, trials in self.signals:
            signal.age = np.maximum(rows[trials] - self._after[trials], 0)
            signal.strength = strength[trials]
        return np.asarray(self._sized * strength[:, None])


class TrialFaults:
    """The faults of many trials.

    Trial k has the faults `cases[case_of[k]]`, lasts for `samples`, and draws any noise from `seeds[k]`. `faulty`
    (cases, samples) says when any of a case's faults acts, and `leaking` (cases, samples, 3) which tanks leak. It
    serves one pass through the trials: `laid_over` once, or `shown` and `act` in turn.
    """

    def __init__(
        self,
        profile: Profile,
        period_s: float,
        cases: Sequence[Sequence[TimedFault]],
        case_of: Array,
        samples: int,
        seeds: Sequence[int],
    ) -> None:
        self._profile = profile
        words = np.array(seeds, np.uint64)
        layers = itertools.zip_longest(*cases, fillvalue=_NOTHING)
        self._layers = [
            _Layer(timed, case_of, words + np.uint64(number << 48), samples, period_s)
            for number, timed in enumerate(layers)
        ]
        self.faulty = np.zeros((len(cases), samples), bool)
        self.leaking = np.zeros((len(cases), samples, 3), bool)
        for layer in self._layers:
            acting = layer.strengths > 0
            self.faulty |= acting & layer.effects.any(axis=1, keepdims=True)
            self.leaking |= acting[..., None] & (leaks_in(layer.effects) > 0)[:, None]
        self._used = sorted({int(entry) for layer in self._layers for entry in layer.used})
        self._signals = [signal for layer in self._layers for signal, _ in layer.signals]
        remembered = max((each.fault.remembered_samples for each in self._signals), default=1)
        self._injector = Injector(profile, period_s, remembered)
        self._effect = np.zeros((len(case_of), EFFECT_SIZE), order="F")
        self._first_row = int(np.argmax(self.faulty.any(axis=0))) if self.faulty.any() else samples
        self._readings = np.zeros((len(case_of), 3))

    @property
    def falsifies(self) -> bool:
        """Whether the levels that are shown may differ from the readings."""
        by_valve = range(LEAK_SHARES.start, LEAK_SHARES.stop)
        return any(entry >= BIAS.start and entry not in by_valve for entry in self._used)

    def shown(self, readings: Array) -> Array:
        """The levels (trials, 3) that the controller and the detectors see."""
        self._readings = self._injector.water.shown(readings)
        return self._injector.shown(readings, self._effect, self._signals) if self.falsifies else readings

    def act(self, rows: Array, flows: Array) -> tuple[Array, Valves]:
        """The commands that are sent, and the valves' positions. A trial's row is negative while it settles."""
        if not self._advance(rows):
            return flows, NO_FAULTS
        positions = carried_valves(self._profile, valve_positions(self._profile, self._effect))
        if self._used[-1] < VALVES.stop:
            return flows, positions
        return self._injector.sent(flows, self._effect, positions, self._signals), positions

    def laid_over(self, levels: Array, flows: Array) -> tuple[Array, Array]:
        """Return healthy readings (trials, samples, 3) and commands (…, 2) as they would be with the faults.

        Leaks and clogs are made as in software, whatever they are `by`.
        """
        levels = np.array(levels, float, order="F")
        flows = np.array(flows, float, order="F")
        for row in range(levels.shape[1]):
            readings = levels[:, row].copy(order="K")
            self._readings = self._injector.water.shown(readings)
            levels[:, row] = self._injector.shown(readings, self._effect, self._signals)
            if self._advance(np.full(len(levels), row)):
                flows[:, row] = self._injector.logged(flows[:, row].copy(order="K"), self._effect, self._signals)
        return levels, flows

    def _advance(self, rows: Array) -> bool:
        """Set each trial's effect for its row. Return False while no trial's fault has begun."""
        if rows.max() < self._first_row or not self._used:
            return False
        self._effect[:, self._used] = 0.0
        for layer in self._layers:
            self._effect[:, layer.used] += layer.advance(rows, self._profile, self._readings)
        return True
