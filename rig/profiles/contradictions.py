"""Keys of a profile that contradict each other. Each check yields an InputError for each, naming the key."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

from models.base import InputError
from models.notices import Key, Notice, about, message_of, refusal
from models.plant import LEVEL_NAMES
from rig.profiles.channels import Location, Output, Status, Write

if TYPE_CHECKING:
    from rig.profiles.profile import Profile

Problems: TypeAlias = Iterator[InputError]
MOST_PROBLEMS_TOLD = 20


def contradictions(profile: "Profile", unusable: Collection[object] = ()) -> list[str]:
    """List what does not fit together, by the checks that read none of the `unusable` sections."""
    checks = [check for check, sections in _CHECKS.items() if not any(each in unusable for each in sections)]
    return [message_of(problem) for check in checks for problem in check(profile)]


def all_at_once(problems: Sequence[str]) -> str:
    if len(problems) == 1:
        return problems[0]
    told = {f"problem{number}": each for number, each in enumerate(problems[:MOST_PROBLEMS_TOLD], 1)}
    listed = " ".join(f"({number}) ${name}." for number, name in enumerate(told, 1))
    which = "" if len(told) == len(problems) else f", of which these are the first {len(told)}"
    return Notice("several", f"{len(problems)} problems{which}: {listed}".removesuffix("."), "", **told)


def check_status(profile: "Profile") -> None:
    """Refuse a status bit that could never trip. It is checked apart, so that an old run with one still opens."""
    status = profile.channels.status
    if status and status.type == "coil":
        for key, bit in (("watchdog_bit", status.watchdog_bit), ("cutoff_bit", status.cutoff_bit)):
            if bit:
                raise refusal(
                    f"channels.status.{key}",
                    f"a {status.table} input has only bit 0, so bit {bit} could never trip; "
                    "write 0, or describe the input as an [[interlock]]",
                )


def check_serial_units(profile: "Profile") -> None:
    for key, location in profile.locations.items():
        if profile.span(location).unit == 0:
            raise refusal(
                f"{'link' if location.unit is None else key}.unit",
                "on a serial line unit 0 is a broadcast, which "
                "every device obeys and none answers; give the device's own unit id, from 1 to 247",
            )


def final_values(profile: "Profile", writes: Sequence[Write]) -> dict[object, Write]:
    """The last of `writes` to each coil, bit or register."""
    return {(profile.span(write), write.bit): write for write in writes}


def _check_limit(profile: "Profile") -> Problems:
    if profile.limits.level_cm > profile.plant.height_cm - 2:
        problem = f"must be at least 2 cm under $height ({profile.plant.height_cm:g})"
        yield refusal("limits.level_cm", problem, height="plant.height_cm")


def _check_sensors(profile: "Profile") -> Problems:
    limit = profile.limits.level_cm
    low, high = profile.limits.sensor_range_cm
    if not low <= 0 < limit < high:
        yield refusal("limits.sensor_range_cm", "must reach from 0 or below to above $limit", limit="limits.level_cm")
    for name, channel in zip(LEVEL_NAMES, profile.channels.levels, strict=True):
        if not channel.raw_range[0] <= channel.to_raw(limit) <= channel.raw_range[1]:
            problem = f"the sensor cannot read $limit ({limit:g} cm)"
            yield refusal(f"channels.{name}.points", problem, limit="limits.level_cm")


def _check_watchdog_time(profile: "Profile") -> Problems:
    if profile.watchdog.timeout_s < profile.link.poll_s + profile.link.timeout_s:
        problem = "must be at least $poll + $timeout"
        yield refusal("watchdog.timeout_s", problem, poll="link.poll_s", timeout="link.timeout_s")


def _refusal_of(key: str, attempt: Callable[[], object]) -> Problems:
    try:
        attempt()
    except InputError as error:
        yield InputError(about(Key(key), error))


def _check_period(profile: "Profile") -> Problems:
    return _refusal_of("controller.period_s", lambda: profile.check_period(profile.controller.period_s))


def _check_setpoint(profile: "Profile") -> Problems:
    return _refusal_of("controller.setpoint_cm", lambda: profile.steady_flows(*profile.controller.setpoint_cm))


def _check_emulator(profile: "Profile") -> Problems:
    if not all(0 <= level <= profile.true_plant.height_cm for level in profile.emulator.start_cm):
        yield refusal("emulator.start_cm", "must lie between 0 and the tanks' height")
    try:
        assert profile.true_channels
    except InputError as error:
        yield error


def _check_whole_registers(profile: "Profile") -> Problems:
    channels = profile.channels
    for name in ("h1", "h2", "h3", "status"):
        if (channel := getattr(channels, name)) and channel.bit is not None:
            yield refusal(f"channels.{name}.bit", "this channel takes a whole register; remove it")
    for name, output in channels.outputs.items():
        if profile.link.single_writes and output.size > 1:
            yield refusal(
                "link.single_writes",
                "$output takes two registers, and between two writes it would hold "
                "a wrong value; give it a 16-bit type",
                output=f"channels.{name}",
            )


def _check_values(profile: "Profile") -> Problems:
    for key, write in profile.listed_writes.items():
        low, high = write.raw_range
        if write.seconds_per_count:
            low = 1
            raw = profile.watchdog.timeout_s / write.seconds_per_count
        elif isinstance(write.value, str):
            continue
        else:
            raw = write.value
        if not low <= raw <= high:
            problem = f"{raw:g} does not fit; check the type and $timeout"
            yield refusal(f"{key}.value", problem, timeout="watchdog.timeout_s")


def _clash(profile: "Profile", one: Location, other: Location) -> bool:
    if not profile.span(one).overlaps(profile.span(other)):
        return False
    if one.bit is None and other.bit is None:
        return True
    return bool(one.mask & other.mask)


def _check_overlaps(profile: "Profile") -> Problems:
    for (first, one), (second, other) in itertools.combinations(profile.locations.items(), 2):
        if not _clash(profile, one, other):
            continue
        if not isinstance(other, Write):  # writes are listed last
            yield refusal(
                first, f"overlaps $other at {profile.span(other)}; give each its own address or bit", other=second
            )
            continue
        section = second.partition(".")[0]
        if isinstance(one, Write) and first.startswith(section):
            continue
        if isinstance(one, Status) and section == "watchdog":
            continue
        if isinstance(one, Output) and section == "sequence":
            yield from _check_turns_off(profile, second, other, first, one)
            continue
        yield refusal(second, f"overlaps $other at {profile.span(one)}; give each its own address or bit", other=first)


def _check_turns_off(profile: "Profile", key: str, write: Write, name: str, output: Output) -> Problems:
    same_place = profile.span(write) == profile.span(output) and write.bit == output.bit
    if not same_place or isinstance(write.value, str) or write.words(0) != output.encode(0.0):
        yield refusal(key, "would turn $output on; remove it, as tankrig sets that output itself", output=name)


def _check_sequence(profile: "Profile") -> Problems:
    sequence = profile.sequence
    driven = [profile.span(output) for output in profile.channels.outputs.values() if output.bit is None]
    stops = final_values(profile, sequence.stop)
    for place, start in final_values(profile, sequence.start).items():
        stop = stops.get(place)
        if stop is None or not stop.is_binary or stop.value != start.value or profile.span(stop) in driven:
            continue
        is_pulse = any(_clash(profile, start, each) and each.value != start.value for each in sequence.start)
        if not is_pulse:
            yield refusal(
                f"sequence.stop[{sequence.stop.index(stop) + 1}]",
                f"leaves {profile.span(stop)} as sequence.start does, "
                "so what Start turns on would stay on; write the opposite value",
            )


def _check_pump_cut(profile: "Profile") -> Problems:
    watchdog = profile.watchdog
    if watchdog.pumps_cut_by and watchdog.on_expiry == "hold":
        yield refusal(
            "watchdog.pumps_cut_by", 'with on_expiry = "hold" nothing drops when tankrig falls silent; remove it'
        )
    elif watchdog.pumps_cut_by == "relay":
        stops = final_values(profile, profile.sequence.stop)
        starts = final_values(profile, profile.sequence.start)
        if not any(place in stops and stops[place].value == 0 and start.value != 0 for place, start in starts.items()):
            yield refusal(
                "watchdog.pumps_cut_by",
                "the watchdog drops only a relay that is open at 0; "
                "close it in sequence.start, and write 0 to it in sequence.stop",
            )


_WIRING = ("link", "channels", "watchdog", "sequence", "interlock")
# Each with the sections that it reads.
_CHECKS: dict[Callable[["Profile"], Problems], tuple[str, ...]] = {
    _check_limit: ("plant", "limits"),
    _check_sensors: ("limits", "channels"),
    _check_watchdog_time: ("watchdog", "link"),
    _check_period: ("plant", "controller"),
    _check_setpoint: ("plant", "controller", "limits", "channels"),
    _check_emulator: ("plant", "emulator", "channels"),
    _check_whole_registers: ("link", "channels"),
    _check_values: ("watchdog", "sequence"),
    _check_overlaps: _WIRING,
    _check_sequence: _WIRING,
    _check_pump_cut: ("link", "watchdog", "sequence"),
}
