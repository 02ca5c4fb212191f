"""Wiring that contradicts itself. Each check raises InputError, naming the key."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from models.notices import refusal
from rig.profiles.channels import Location, Output, Status, Write

if TYPE_CHECKING:
    from rig.profiles.profile import Profile


def check_wiring(profile: "Profile") -> None:
    _check_whole_registers(profile)
    _check_values(profile)
    _check_overlaps(profile)
    _check_sequence(profile)
    _check_pump_cut(profile)


def check_status(profile: "Profile") -> None:
    """Apart from the rest, so that a run which was logged with such a profile still opens."""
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


def _check_whole_registers(profile: "Profile") -> None:
    channels = profile.channels
    for name in ("h1", "h2", "h3", "status"):
        if (channel := getattr(channels, name)) and channel.bit is not None:
            raise refusal(f"channels.{name}.bit", "this channel takes a whole register; remove it")
    for name, output in channels.outputs.items():
        if profile.link.single_writes and output.size > 1:
            raise refusal(
                "link.single_writes",
                "$output takes two registers, and between two writes it would hold "
                "a wrong value; give it a 16-bit type",
                output=f"channels.{name}",
            )


def _check_values(profile: "Profile") -> None:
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
            raise refusal(f"{key}.value", problem, timeout="watchdog.timeout_s")


def _clash(profile: "Profile", one: Location, other: Location) -> bool:
    if not profile.span(one).overlaps(profile.span(other)):
        return False
    if one.bit is None and other.bit is None:
        return True
    return bool(one.mask & other.mask)


def _check_overlaps(profile: "Profile") -> None:
    for (first, one), (second, other) in itertools.combinations(profile.locations.items(), 2):
        if not _clash(profile, one, other):
            continue
        if not isinstance(other, Write):  # writes are listed last
            raise refusal(
                first, f"overlaps $other at {profile.span(other)}; give each its own address or bit", other=second
            )
        section = second.partition(".")[0]
        if isinstance(one, Write) and first.startswith(section):
            continue
        if isinstance(one, Status) and section == "watchdog":
            continue
        if isinstance(one, Output) and section == "sequence":
            _check_turns_off(profile, second, other, first, one)
            continue
        raise refusal(second, f"overlaps $other at {profile.span(one)}; give each its own address or bit", other=first)


def _check_turns_off(profile: "Profile", key: str, write: Write, name: str, output: Output) -> None:
    same_place = profile.span(write) == profile.span(output) and write.bit == output.bit
    if not same_place or isinstance(write.value, str) or write.words(0) != output.encode(0.0):
        raise refusal(key, "would turn $output on; remove it, as tankrig sets that output itself", output=name)


def _check_sequence(profile: "Profile") -> None:
    sequence = profile.sequence
    driven = [profile.span(output) for output in profile.channels.outputs.values() if output.bit is None]
    stops = final_values(profile, sequence.stop)
    for place, start in final_values(profile, sequence.start).items():
        stop = stops.get(place)
        if stop is None or not stop.is_binary or stop.value != start.value or profile.span(stop) in driven:
            continue
        is_pulse = any(_clash(profile, start, each) and each.value != start.value for each in sequence.start)
        if not is_pulse:
            raise refusal(
                f"sequence.stop[{sequence.stop.index(stop) + 1}]",
                f"leaves {profile.span(stop)} as sequence.start does, "
                "so what Start turns on would stay on; write the opposite value",
            )


def _check_pump_cut(profile: "Profile") -> None:
    watchdog = profile.watchdog
    if watchdog.pumps_cut_by and watchdog.on_expiry == "hold":
        raise refusal(
            "watchdog.pumps_cut_by", 'with on_expiry = "hold" nothing drops when tankrig falls silent; remove it'
        )
    if watchdog.pumps_cut_by == "relay":
        stops = final_values(profile, profile.sequence.stop)
        starts = final_values(profile, profile.sequence.start)
        if not any(place in stops and stops[place].value == 0 and start.value != 0 for place, start in starts.items()):
            raise refusal(
                "watchdog.pumps_cut_by",
                "the watchdog drops only a relay that is open at 0; "
                "close it in sequence.start, and write 0 to it in sequence.stop",
            )
