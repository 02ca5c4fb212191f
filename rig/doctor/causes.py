"""Why a read fails, found by reading in other ways. Each answer names the key to change."""

from dataclasses import replace

from rig.errors import LinkError
from rig.link.device import Device
from rig.link.modbus import ModbusLink, retried
from rig.link.requests import BUSY, DEVICE_FAILURE, NOT_BEHIND_GATEWAY, UNKNOWN_FUNCTION, refusal_code
from rig.profiles.channels import Span, Table
from rig.profiles.profile import Profile

LIKELY_UNITS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 247, 255)
_OTHER_TABLE: dict[Table, Table] = {"input": "holding", "holding": "input", "discrete": "coil", "coil": "discrete"}


def try_read(link: ModbusLink, span: Span, attempts: int = 2) -> list[int] | None:
    try:
        return retried(lambda: link.read(span), attempts) if 0 <= span.address <= 65536 - span.size else None
    except LinkError:
        return None


def is_silence(error: LinkError) -> bool:
    return refusal_code(error) in (None, *NOT_BEHIND_GATEWAY)


def keys_at(profile: Profile, span: Span) -> str:
    return ", ".join(key for key, location in profile.locations.items() if profile.span(location).overlaps(span))


def manual_notation(span: Span) -> str | None:
    if span.address % 10_000 and span.address // 10_000 in (1, 3, 4):
        return f'Likely cause: {span.address} is manual notation, not an address; write reference = "{span.address}"'
    return None


def why_unread(device: Device, span: Span, error: LinkError) -> str:
    code = refusal_code(error)
    if is_silence(error):
        return _why_silent(device, span)
    if code in BUSY:
        return "The device stays busy; stop any other program that polls it, or set link.pause_s = 0.1"
    if code == DEVICE_FAILURE:
        return (
            "Likely cause: an expired watchdog, which refuses all but its own registers; "
            "list the writes that clear it in watchdog.clear. Failing that, look at the device's fault lights"
        )
    return _why_refused(device, span, code)


def _why_refused(device: Device, span: Span, code: int | None) -> str:
    link = device.link
    profile = device.profile
    other_table = _OTHER_TABLE[span.table]
    table_advice = f'set table = "{other_table}" in {keys_at(profile, span)}'
    if code == UNKNOWN_FUNCTION:
        if try_read(link, span._replace(table=other_table)):
            return f"Likely cause: a refused function; the device has no {span.table} table, so {table_advice}"
        return f"Likely cause: a refused function; check `table` in {keys_at(profile, span)} against the manual"
    if notation := manual_notation(span):
        return notation
    wired = [profile.span(location) for location in profile.locations.values()]
    inside = [each for each in wired if each.overlaps(span)]
    if sum(each.size for each in set(inside)) < span.size and all(try_read(link, each) for each in inside):
        return "Each channel can be read alone; set link.max_read_gap = 0"
    if any(each.unit != span.unit for each in wired) and (advice := other_unit(device, span)):
        return advice
    for step in (-1, 1):
        if try_read(link, span._replace(address=span.address + step)):
            return f"Likely cause: the address base; the same read works from address {span.address + step}"
    if try_read(link, span._replace(table=other_table)):
        return f"Likely cause: the table; these addresses exist, but not as {span.table} registers, so {table_advice}"
    return f"Check the addresses of {keys_at(profile, span)} against the device's manual"


def other_unit(device: Device, span: Span, *, for_output: bool = False) -> str | None:
    """Suggest another unit id that answers. Outputs are never sent to an input module, which may well answer."""
    profile = device.profile
    taken = {profile.span(location).unit for location in profile.locations.values()}
    candidates = [unit for unit in LIKELY_UNITS if unit not in taken]
    if not for_output:
        candidates += sorted(taken - {span.unit})
    for unit in candidates:
        if try_read(device.link, span._replace(unit=unit), attempts=1):
            return f"Likely cause: the unit id; unit {unit} answers, so {_unit_advice(device, span, unit)}"
    return None


def _unit_advice(device: Device, span: Span, unit: int) -> str:
    profile = device.profile
    sharing = {key: at for key, at in profile.locations.items() if profile.span(at).unit == span.unit}
    pump = profile.span(profile.channels.u1)
    if pump.unit == span.unit:
        # The profile has one device, but there may be two.
        for_inputs = span in device.reads
        rest = pump if for_inputs else device.reads[0]
        if rest.unit == span.unit and not try_read(device.link, rest._replace(unit=unit)):
            inputs = {key for key, at in sharing.items() if any(profile.span(at).overlaps(r) for r in device.reads)}
            if not for_inputs or try_read(device.link, rest):
                return f"set unit = {unit} in " + ", ".join(key for key in sharing if (key in inputs) == for_inputs)
    own = [key for key, location in sharing.items() if location.unit is not None]
    steps = []
    if len(own) < len(sharing):
        steps.append(f"link.unit = {unit}")
    if own:
        steps.append(f"unit = {unit} in {', '.join(own)}")
    return "set " + ", and ".join(steps)


def _why_silent(device: Device, span: Span) -> str:
    link = device.link
    garbled = link.framing.seen.garbage
    if link.framing.answered_reads and any(known.unit == span.unit for known in link.framing.answered_reads):
        return (
            manual_notation(span)
            or f"The device ignores this read; check the addresses of {keys_at(device.profile, span)}"
        )
    if advice := other_unit(device, span):
        return advice
    if link.port.scheme != "rtu":
        link.close()
        other = ModbusLink(replace(link.port, scheme="rtu+tcp" if link.port.scheme == "tcp" else "tcp"), link.timeout_s)
        answers = try_read(other, span)
        other.close()
        if answers:
            return f"Likely cause: the framing; the device answers as {other.port}"
    search = "; `tankrig doctor --search` tries the usual settings" if link.port.device else ""
    if link.framing.seen.echo:
        return f"Only the adapter's echo comes back: check the device's power, unit id, baud rate and A/B wires{search}"
    if garbled:
        return f"Bytes come back but make no sense. Likely cause: the baud rate or parity{search}"
    if notation := manual_notation(span):
        return f"Nothing comes back. {notation}"
    if link.port.device:
        return f"Nothing comes back: check the power, the unit id, baud rate, parity and the A/B wires{search}"
    return "Nothing comes back: check the power and the unit id"
