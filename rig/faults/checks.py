"""Whether an apparatus or a recording can give a fault, and how far its size can be trusted."""

import enum

import numpy as np

from models.base import Array, InputError
from models.notices import Notice
from models.plant import VALVE_NAMES, columns
from rig.faults.base import IN_SOFTWARE, BaseFault
from rig.faults.injector import effect_at, fixed_positions, full_leaks_cm3s, valve_position
from rig.faults.kinds import PART_TITLES, VALVE_TITLES, Leak, PumpLoss, ValveSetting, WaterFault
from rig.faults.signal_fault import MOST_REMEMBERED_SAMPLES, SignalFault, changes_commands
from rig.faults.signal_kinds import PumpStuck
from rig.faults.software import holding_flows
from rig.profiles.profile import Profile
from rig.profiles.valves import curve_of, flow_share

SIZE_TOLERANCE = 0.2
"""A valve makes a leak, or repeats it, if it comes within this share of the flow."""


class Means(enum.Enum):
    SOFTWARE = enum.auto()
    DRIVEN = enum.auto()
    MANUAL = enum.auto()
    MOTOR = enum.auto()
    EMULATED = enum.auto()  # no such valve is wired, but the emulator can move it


def readings_at(profile: Profile, setpoint: Array | tuple[float, ...] | None = None) -> Array:
    """What the three sensors read at rest, by default at the profile's own set point."""
    plant = profile.plant
    h1, h2 = profile.controller.setpoint_cm if setpoint is None else setpoint
    true = plant.true_levels(np.array([h1, h2, 0.0]))
    true[2] = plant.middle_level(true[0], true[1])
    return np.asarray(plant.sensed(true) + plant.sensor_offset_cm)


def means_of(fault: BaseFault, profile: Profile, emulated: bool, readings: Array | None = None) -> Means:
    """How this apparatus can produce the fault, at these readings or at its set point. Refuses one that it cannot."""
    readings = readings_at(profile) if readings is None else readings
    if isinstance(fault, SignalFault) and not 1 <= fault.remembered_samples <= MOST_REMEMBERED_SAMPLES:
        raise InputError(f"{fault}: remembered_samples must be 1 to {MOST_REMEMBERED_SAMPLES}")
    if isinstance(fault, SignalFault) and fault.part not in (None, *PART_TITLES):
        raise InputError(f"{fault}: part '{fault.part}' is unknown; choose from {', '.join(PART_TITLES)}")
    if isinstance(fault, PumpStuck) and (fault.flow_cm3s or 0) > (most := profile.max_flows[fault.pump - 1]):
        raise InputError(f"{fault}: that pump can be asked for {most:g} cm³/s at most; lower flow_cm3s")
    if not isinstance(fault, WaterFault) or not fault.size:
        return Means.SOFTWARE
    if fault.by == "software":
        _check_pumps(fault, profile, readings)
        return Means.SOFTWARE
    means = _valve_means(fault, profile, emulated, readings)
    if not isinstance(fault, ValveSetting):
        _check_size(fault, profile, readings)
    return means


def _refusal(fault: BaseFault, profile: Profile, reason: str, fix: str) -> InputError:
    problem = "profile $profile cannot produce a $fault: $reason"
    remedy = '$fix, or make it in software, with by = "software"'
    return InputError(
        Notice("valve-cannot", problem, remedy, profile=profile.name, fault=str(fault), reason=reason, fix=fix)
    )


def _valve_means(fault: WaterFault, profile: Profile, emulated: bool, readings: Array) -> Means:
    name = VALVE_NAMES[fault.valve_index]
    valve = profile.channels.valves[fault.valve_index]
    if valve is None:
        if not emulated:
            fix = 'add it, as { kind = "manual" } if turned by hand'
            raise _refusal(fault, profile, f"it has no channels.{name}", fix)
        return Means.EMULATED
    if valve.kind == "manual":
        if fault.shape != "step":
            raise _refusal(fault, profile, f"{name} is turned by hand", "use a step")
        return Means.MANUAL
    if valve.kind == "motor":
        if fault.shape != "step":
            raise _refusal(fault, profile, f"{name} is a motor valve, whose travel is not scored", "use a step")
        position = valve_position(profile, effect_at(fault, profile.plant, readings), fault.valve_index)
        if valve.position and position < valve.tolerance:
            reason = f"that is within channels.{name}.tolerance, {valve.tolerance:g}"
            raise _refusal(fault, profile, reason, "ask for more")
        return Means.MOTOR
    is_partly_open = fault.size_key != "flow_cm3s" and fault.size != 1
    if valve.kind == "on-off" and (fault.shape == "ramp" or is_partly_open):
        raise _refusal(fault, profile, f"{name} is an on-off valve", f"use {fault.SIZE} 1 and no ramp")
    return Means.DRIVEN


def _check_size(fault: WaterFault, profile: Profile, readings: Array) -> None:
    index = fault.valve_index
    name = VALVE_NAMES[index]
    curve = curve_of(profile.valves, index)
    position = valve_position(profile, effect_at(fault, profile.plant, readings), index)
    # Sizes are compared in the fault's own terms: cm³/s for a leak, and a share for a clog.
    scale = full_leaks_cm3s(profile.plant, readings)[index] if isinstance(fault, Leak) else 1.0
    unit = " cm³/s at this level" if isinstance(fault, Leak) else ""

    def size_at(position: float) -> float:
        return float(scale * flow_share(profile.valves, profile.plant, index, position))

    made = size_at(position)
    wanted = made if fault.size_key == "opening" else fault.size or 0.0
    if settings := fixed_positions(profile, index):
        if abs(made - wanted) > SIZE_TOLERANCE * wanted:
            sizes = ", ".join(f"{size:.3g}" for size in sorted(map(size_at, settings)))
            raise _refusal(fault, profile, f"{name} can give only {sizes}{unit}", "ask for one of those")
    elif wanted > 1.001 * size_at(1.0):
        raise _refusal(fault, profile, f"fully open, {name} gives {size_at(1.0):.3g}{unit}", "ask for less")
    if curve and isinstance(fault, Leak):
        smallest = scale * curve.smallest_cm3s / profile.plant.leak_flow(1.0, curve.head_cm)
        if made < 0.999 * smallest or not made:
            reason = f"the smallest leak that {name} can repeat is {smallest:.3g}{unit}"
            raise _refusal(fault, profile, reason if smallest else f"{name} passes nothing then", "ask for more")


def _check_pumps(fault: WaterFault, profile: Profile, readings: Array) -> None:
    plant = profile.plant
    in_software = fault.model_copy(update={"by": "software"})
    shares = columns(effect_at(in_software, plant, readings)[IN_SOFTWARE])
    h1, h2, _ = np.maximum(plant.true_levels(readings), 0.0).tolist()
    healthy = holding_flows(plant, h1, h2)
    needed = holding_flows(plant, h1, h2, shares)
    most = plant.delivered(profile.max_flows)
    for pump in np.flatnonzero((needed > most) & (needed > healthy + 1e-3)):
        raise InputError(
            f"a {fault} would need {needed[pump]:.0f} cm³/s from pump {pump + 1}, which gives {most[pump]:.0f}; "
            "ask for less, or choose lower levels"
        )


def check_remembered(fault: BaseFault, samples_before: int) -> None:
    """Refuse a fault that needs more readings than there will have been."""
    if isinstance(fault, SignalFault) and fault.remembered_samples > samples_before + 1:
        raise InputError(
            f"{fault}: needs {fault.remembered_samples} readings from before its onset, "
            f"and there would be {samples_before + 1}; begin it later"
        )


def check_over_recording(fault: BaseFault, profile: Profile, levels: Array, flows: Array) -> None:
    """Refuse a fault that cannot be laid over these readings (n, 3) and commands (n, 2)."""
    if changes_commands(fault):
        raise InputError(
            f"{fault}: changes what the pumps do, which a recording cannot give; run it on the rig or in a batch"
        )
    if isinstance(fault, WaterFault):
        _check_pumps(fault, profile, np.nanmedian(levels, axis=0))
    if isinstance(fault, PumpLoss):
        left = (1 - fault.loss) * profile.max_flows[fault.pump - 1]
        if (used := np.nanmedian(flows[:, fault.pump - 1])) > left:
            raise InputError(
                f"a {fault} gives {left:.0f} cm³/s at most, and the recording needs {used:.0f}; ask for less"
            )


def size_is_assumed(fault: BaseFault, profile: Profile, emulated: bool) -> bool:
    """Whether it comes from a valve that is taken to be proportional, unmeasured. The emulator's mostly are."""
    if not isinstance(fault, WaterFault) or fault.by != "valve" or not fault.size:
        return False
    if not isinstance(fault, Leak) and fault.size == 1:
        return False
    opening = fault.size if fault.size_key == "opening" else None
    return not is_measured(profile, fault.valve_index, opening, emulated)


def is_measured(profile: Profile, valve_index: int, opening: float | None, emulated: bool) -> bool:
    """Whether it is known what a valve passes at that opening, or at any that its curve would choose."""
    if curve := curve_of(profile.valves, valve_index):  # a hand valve is known only at its marks
        return not curve.marks or opening is None or opening in curve.marks.values()
    return emulated and curve_of(profile.true_valves, valve_index) is None


def model_warning(profile: Profile, emulated: bool) -> str | None:
    """Warn if the model is not fitted. It sizes faults in software or over a recording, and valve curves."""
    if profile.plant.is_fitted or (emulated and profile.true_plant == profile.plant):
        return None
    return Notice(
        "unfitted",
        "profile $profile has not been fitted to this apparatus, so sizes that come from its model may be far off",
        "commission the apparatus first, and use the profile that this gives",
        profile=profile.name,
    )


def fault_warnings(fault: BaseFault, profile: Profile, emulated: bool) -> list[str]:
    """What a person should know of the size of a fault that is made on this apparatus."""
    if not isinstance(fault, WaterFault) or isinstance(fault, ValveSetting):
        return []
    if size_is_assumed(fault, profile, emulated):
        problem = "sizes made by $valve are assumed, as it has not been measured, and may be wrong many times over"
        remedy = "measure the valves, or make the fault in software"
        return [Notice("assumed-size", problem, remedy, valve=VALVE_TITLES[fault.valve_index])]
    warning = model_warning(profile, emulated)
    return [warning] if warning and fault.by == "software" else []
