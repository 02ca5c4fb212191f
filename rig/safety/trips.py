"""What the operator is told of a trip or a danger: what was seen, the likeliest cause, and what to check."""

from collections.abc import Mapping

from models.base import Array
from rig.link.device import STOP_SEQUENCE
from rig.link.inputs import Inputs
from rig.profiles.profile import Profile
from rig.safety.frozen import EMPTY_CM
from rig.safety.interlocks import Cause, Interlocks

CUT_OFF = (
    "the apparatus's own high-level cut-off has acted: a tank is probably fuller than its sensor says. "
    "Compare the readings with the rulers"
)
WATCHDOG_EXPIRED = (
    "the device's watchdog expired and stopped the pumps: writes probably did not reach it in time. "
    "Check the cable, and run `tankrig doctor`"
)


def _output_title(name: str) -> str:
    titles = {"u1": "pump 1", "u2": "pump 2", STOP_SEQUENCE: f"what {STOP_SEQUENCE} switches"}
    titles |= {f"leak{tank}": f"leak valve {tank}" for tank in (1, 2, 3)}
    titles |= {"clog13": "the blockage of pipe 1-3", "clog32": "the blockage of pipe 3-2"}
    titles |= {"clog20": "the blockage of the outlet"}
    return titles.get(name, name)


def unconfirmed_text(outputs: list[str]) -> str:
    names = ", ".join(map(_output_title, outputs))
    return f"COULD NOT CONFIRM that these are off: {names}. Switch the pumps off at the apparatus now"


def astray_text(valves: list[str]) -> str:
    return f"COULD NOT CONFIRM that {', and that '.join(valves)}. Turn that back by hand"


def not_off_text(outputs: Mapping[str, float]) -> str:
    settings = ", ".join(
        f"{_output_title(name)} is set to " + (f"{value:.0f} cm³/s" if name.startswith("u") else f"{value:.0%}")
        for name, value in outputs.items()
    )
    return f"the outputs are not off: {settings}. STOP turns them off, and Start takes them over"


def interlock_text(inputs: Inputs) -> str:
    names = ", ".join(f"'{name}'" for name in inputs.open_interlocks)
    return f"interlock {names} is not healthy: its switch has acted, or its wire is broken. Check both"


def silence_text(gap_s: float, timeout_s: float, link_lost: bool) -> str:
    lasted = f"for {gap_s:.1f} s, longer than the watchdog time of {timeout_s:g} s"
    if link_lost:
        return f"the link was down {lasted}. Check the cable and the device's power"
    return f"this computer stalled {lasted}: it probably slept or was overloaded. Check its power settings"


def lock_step_silence_text(timeout_s: float, error: Exception) -> str:
    return f"the link was down for over {timeout_s:g} s: {error}. Check that the emulator is still running"


def water_text(interlocks: Interlocks, readings: Array, profile: Profile, manual: bool) -> str:
    """After one rig's `check` has said to trip."""
    cause, index = interlocks.likeliest()
    tank, reading = index + 1, readings[index]
    if cause == Cause.OUT_OF_RANGE:
        low, high = profile.limits.sensor_range_cm
        return (
            f"h{tank} reads {reading:.1f} cm, outside the sensor's range of {low:g} to {high:g} cm: "
            f"sensor {tank} has probably lost a wire or its supply. Check those, and its calibration"
        )
    if cause == Cause.HIGH:
        likeliest = "the manual flows are probably too high" if manual else "a valve may be shut, or a pump stuck on"
        return (
            f"tank {tank} reached {reading:.1f} cm and the limit is {profile.limits.level_cm:g} cm: {likeliest}. "
            f"Check the pipes' valves and the outlet, and compare h{tank} with the ruler"
        )
    if cause == Cause.MISREAD:
        return _guard_text(interlocks, readings, index, profile)
    if cause == Cause.DRY:
        return (
            f"pump {tank} runs but delivers nothing: the reservoir is probably dry. "
            f"Check its water, the pump's power and hose, and that tank {tank}'s leak valve is shut"
        )
    if readings.max() < 3 * EMPTY_CM:
        return (
            f"h{tank} stays at {reading:.1f} cm whatever is pumped, and every tank reads empty: the reservoir is "
            f"probably dry, or sensor {tank} dead. Check the water, the pumps' power and then the sensor"
        )
    return (
        f"h{tank} stays at {reading:.1f} cm whatever is pumped: sensor {tank} is probably frozen or dead. "
        f"Compare h{tank} with the ruler; if they agree, check the pumps and the reservoir"
    )


def _guard_text(interlocks: Interlocks, readings: Array, index: int, profile: Profile) -> str:
    if index == 2:
        return (
            f"h3 reads {readings[2]:.1f} cm, more than the flows on both sides of it allow: sensor 3 probably reads "
            "high. Compare h3, and then h1 and h2, with the rulers"
        )
    tank = index + 1
    level = min(interlocks.guard.by_neighbour(index), profile.plant.height_cm)
    return (
        f"h{tank} reads {readings[index]:.1f} cm, but the flows put tank {tank} near {level:.0f} cm: "
        f"sensor {tank} probably reads low. Compare h{tank}, and then h3, with the rulers; "
        "if they agree, fit the model with `tankrig identify`"
    )
