"""Turns an effect into false readings, changed commands and valve positions: for one rig, a batch or a recording."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from models.base import Array
from models.plant import NO_FAULTS, Plant, Quantity, Valves, columns, signed_root
from rig.faults.base import (
    BIAS,
    FROZEN,
    GAIN_ERROR,
    IN_SOFTWARE,
    LEAK_SHARES,
    PIPE_POSITIONS,
    PUMP_LOSS,
    VALVES,
    BaseFault,
)
from rig.faults.kinds import Leak
from rig.faults.signal_fault import MOST_REMEMBERED_SAMPLES, SignalAtWork
from rig.faults.software import SoftwareWater, commands_for
from rig.profiles.channels import DrivenValve
from rig.profiles.profile import Profile
from rig.profiles.valves import LEAK_VALVES, curve_of, flow_share, flow_shares, position_for

SHALLOWEST_CM = 1.0  # a leak that begins in an empty tank is sized as if it held this much


def full_leaks_cm3s(plant: Plant, readings: Array) -> Array:
    """Return what a leak with the flow share 1 would take from each tank, as (..., 3)."""
    return np.asarray(plant.leak_flow(1.0, 1.0) * signed_root(np.maximum(plant.true_levels(readings), 0.0)))


def onset_scales(plant: Plant, readings: Array) -> Array:
    """Return the flow share of 1 cm³/s from each tank, as (..., 3)."""
    return np.asarray(1 / np.maximum(full_leaks_cm3s(plant, readings), plant.leak_flow(1.0, SHALLOWEST_CM)))


def tank_sized_by_flow(fault: BaseFault) -> int | None:
    return fault.tank if isinstance(fault, Leak) and fault.flow_cm3s is not None else None


def effect_at(fault: BaseFault, plant: Plant, readings: Array) -> Array:
    """The fault's effect, if it begins at these readings (3,)."""
    tank = tank_sized_by_flow(fault)
    return fault.effect() if tank is None else fault.effect() * onset_scales(plant, readings)[tank - 1]


def valve_position(profile: Profile, effect: Array, index: int) -> Quantity:
    """Where one valve must be for this effect. It is a plain 0 if the effect leaves the valve alone."""
    if index < len(LEAK_VALVES):
        position = effect[..., VALVES.start + index]
        share = effect[..., LEAK_SHARES.start + index]
    else:
        position = effect[..., PIPE_POSITIONS.start + index - len(LEAK_VALVES)]
        share = effect[..., VALVES.start + index]
    if not share.any():
        return np.minimum(position, 1.0) if position.any() else 0.0
    sized = share > 0
    share = share + flow_share(profile.valves, profile.plant, index, position)
    if not (settings := fixed_positions(profile, index)):
        return np.where(sized, position_for(profile.valves, profile.plant, index, share), np.minimum(position, 1.0))
    made = flow_share(profile.valves, profile.plant, index, np.array(settings))
    nearest = np.array(settings)[np.abs(np.subtract.outer(share, made)).argmin(axis=-1)]
    return np.where(sized, nearest, np.minimum(position, 1.0))


def fixed_positions(profile: Profile, index: int) -> list[float]:
    """The only positions away from rest that an on-off valve, or a hand valve with marks, can be given."""
    valve = profile.channels.valves[index]
    curve = curve_of(profile.valves, index)
    if valve is not None and valve.kind == "on-off":
        return [1.0]
    if curve is None or not curve.marks:
        return []
    if index < len(LEAK_VALVES):
        return list(curve.marks.values())
    return [1.0, *(1 - opening for opening in curve.marks.values())]


def valve_positions(profile: Profile, effect: Array) -> list[Quantity]:
    if not any(effect[..., entries].any() for entries in (VALVES, LEAK_SHARES, PIPE_POSITIONS)):
        return list(NO_FAULTS)
    return [valve_position(profile, effect, index) for index in range(len(NO_FAULTS))]


def carried_valves(profile: Profile, positions: Valves) -> list[Quantity]:
    """Return the valve positions at the resolution of their registers, or of the emulator's own."""
    carried = []
    for valve, position in zip(profile.channels.valves, positions, strict=True):
        if isinstance(position, float) and not position:
            carried.append(position)
        elif isinstance(valve, DrivenValve):
            carried.append(valve.carried(position))
        else:
            carried.append(np.rint(position * 1e4) / 1e4)
    return carried


class Injector:
    """Each sample, call `shown` and then `sent`. The interlocks see what `sent` gives, and never what `shown` does."""

    def __init__(self, profile: Profile, period_s: float, remembered: int = MOST_REMEMBERED_SAMPLES) -> None:
        self._profile = profile
        self._most_cm3s = profile.plant.delivered(profile.max_flows)
        self.water = SoftwareWater(profile.plant, period_s)
        self._readings = np.full(3, np.nan)
        self._shown: deque[Array] = deque(maxlen=remembered)

    @property
    def remembered_samples(self) -> int:
        return len(self._shown)

    def shown(self, readings: Array, effect: Array, signals: Sequence[SignalAtWork] = ()) -> Array:
        """The levels that the controller, the detectors and the log see, after `effect` has acted for a period."""
        if readings.ndim == 1 and np.isnan(readings[0]):
            return readings
        self._readings = readings
        levels = self.water.shown(readings)
        if effect[..., BIAS.start : GAIN_ERROR.stop].any():
            levels = levels * (1 + effect[..., GAIN_ERROR]) + effect[..., BIAS]
        for each in signals:
            levels = each.on_readings(levels)
        if levels is not readings:
            levels = np.rint(levels * 1e6) / 1e6
        if self._shown and effect[..., FROZEN].any():
            levels = np.where(effect[..., FROZEN] > 0, self._shown[-1], levels)
        self._shown.append(levels)
        return levels

    def sent(self, flows: Array, effect: Array, positions: Valves, signals: Sequence[SignalAtWork] = ()) -> Array:
        """What the pumps get in place of the logged `flows`. `positions` are those of the real valves."""
        profile = self._profile
        sent = flows
        if self._shown:
            self._note_onsets(signals, flows)
            for each in signals:
                sent = each.on_commands(sent)
        if effect[..., PUMP_LOSS].any():
            sent = sent * np.maximum(1 - effect[..., PUMP_LOSS], 0.0)
        if self._shown and (self.water.differs or effect[..., IN_SOFTWARE].any()):
            sent = np.minimum(np.maximum(sent, 0.0), profile.max_flows)
            seeming = profile.plant.delivered(sent)
            real = flow_shares(profile.valves, profile.plant, positions)
            shares = columns(effect[..., IN_SOFTWARE])
            withheld = self.water.advance(self._readings, shares, real, seeming - self._most_cm3s, seeming)
            sent = np.where(withheld == 0, sent, commands_for(profile.plant, seeming - withheld))
        return flows if sent is flows else profile.carried_flows(sent)

    def logged(self, recorded: Array, effect: Array, signals: Sequence[SignalAtWork] = ()) -> Array:
        """The commands with which the faulty rig would have pumped the `recorded` water.

        That is the rig under a controller that makes up for a leak, a clog or a weak pump at once.
        """
        profile = self._profile
        plant = profile.plant
        self._note_onsets(signals, recorded)
        flows = recorded
        kept = np.maximum(1 - effect[..., PUMP_LOSS], 1e-3)
        weakens = effect[..., PUMP_LOSS].any()
        shares = columns(effect[..., IN_SOFTWARE])
        for index, position in enumerate(columns(effect[..., VALVES])):
            if index < len(LEAK_VALVES):
                position = flow_share(profile.valves, plant, index, position) + effect[..., LEAK_SHARES.start + index]
            shares[index] = shares[index] + position
        if self.water.differs or weakens or any(map(np.any, shares)):
            real = plant.delivered(recorded)
            most = plant.delivered(np.maximum(profile.max_flows, recorded) * kept) if weakens else self._most_cm3s
            room = most - real if weakens else np.maximum(most - real, 0.0)
            extra = self.water.advance(self._readings, shares, NO_FAULTS, -real, room)
            flows = np.where(extra == 0, recorded, commands_for(plant, real + extra))
        return np.asarray(flows / kept) if weakens else flows

    def _note_onsets(self, signals: Sequence[SignalAtWork], flows: Array) -> None:
        for each in signals:
            each.note_onsets(self._shown, flows)
