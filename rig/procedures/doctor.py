"""Looks at a port and names the likely cause of any problem. It only reads."""

import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

from rig.errors import ApparatusError, LinkError, RefusedError
from rig.link.controls import EmulatorControls
from rig.link.device import Device, retried
from rig.link.modbus import ModbusLink
from rig.link.ports import Port, parse_port
from rig.loop.connection import open_link, trip_latch
from rig.profiles.channels import ByteOrder, Channel, Span
from rig.profiles.profile import Profile
from rig.reports.tables import TextTable

LIKELY_UNITS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 17, 247, 255)
TIMED_READS = 9


@dataclass(frozen=True)
class Finding:
    status: Literal["ok", "warning", "problem"]
    topic: str
    text: str


@dataclass(frozen=True)
class ChannelValue:
    name: str
    where: str
    words: list[int]
    value: str


@dataclass
class Diagnosis:
    port: str
    reachable: bool = False
    emulator: bool = False
    round_trip_ms: float | None = None
    channels: list[ChannelValue] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(finding.status != "problem" for finding in self.findings)

    def channels_table(self) -> TextTable:
        rows = [
            [each.name, each.where, " ".join(f"{word} (0x{word:04X})" for word in each.words), each.value]
            for each in self.channels
        ]
        return TextTable(["Channel", "Where", "Raw words", "Calibrated"], rows)


def diagnose(port: str, profile: Profile) -> Diagnosis:
    address = parse_port(port)
    result = Diagnosis(str(address))
    with ExitStack() as stack:
        try:
            device = Device(open_link(address, profile, stack), profile)
        except ApparatusError as error:
            result.findings.append(Finding("problem", "port", str(error)))
            return result
        try:
            _examine(device, address, result)
        except LinkError as error:
            result.findings.append(Finding("problem", "link", f"{error}. {_why_unread(device)}"))
    hazard, watchdog = profile.watchdog_hazard, profile.watchdog
    declared = f"by the profile, the device turns all off after {watchdog.timeout_s:g} s; test it to be sure"
    result.findings.append(Finding("problem" if hazard else "ok", "watchdog", hazard or declared))
    return result


def _examine(device: Device, address: Port, result: Diagnosis) -> None:
    profile, link, findings = device.profile, device.link, result.findings
    words = retried(device.read_words, attempts=2)
    controls = EmulatorControls.probe(link, profile)
    result.reachable, result.emulator = True, controls is not None
    findings.append(Finding("ok", "link", "the emulator answers" if controls else "real hardware answers"))
    for name, location in (profile.channels.inputs | profile.channels.outputs).items():
        read = words.get(name) or _try(link, profile.span(location))
        unit = {"h": " cm", "u": " cm³/s"}.get(name[0], "")
        value = (
            ""
            if not read
            else f"{location.decode(read):.2f}{unit}"
            if isinstance(location, Channel)
            else f"{read[0]:08b}"
        )
        result.channels.append(ChannelValue(name, str(profile.span(location)), read or [], value or "cannot be read"))
        if not read:
            findings.append(
                Finding("warning", name, "it cannot be read back; check its address, unless it is write-only")
            )
    findings += _level_findings(device, words)

    seconds, failed = [], 0
    for _ in range(TIMED_READS):
        start = time.perf_counter()
        if _try(link, device.reads[0], attempts=1):
            seconds.append(time.perf_counter() - start)
        else:
            failed += 1
    if seconds:
        result.round_trip_ms, requests = 1000 * statistics.median(seconds), len(device.reads) + len(device.writes)
        share = requests * statistics.median(seconds) / profile.link.poll_s
        text = f"a round trip takes {result.round_trip_ms:.1f} ms, so each poll's {requests} requests use {share:.0%}"
        text += f" of its {profile.link.poll_s:g} s"
        advice = "" if share < 0.6 else "; raise the baud rate or link.poll_s"
        findings.append(Finding("problem" if share >= 1 else "warning" if advice else "ok", "timing", text + advice))
    if failed:
        findings.append(
            Finding("warning", "link", f"{failed} of {TIMED_READS} reads failed; check the cable and termination")
        )
    if link.echo_seen:
        findings.append(Finding("warning", "echo", "the adapter echoes what is sent; tankrig discards the echo"))
    for write in profile.watchdog.arm:
        if write.seconds_per_count and not _try(link, profile.span(write)):
            findings.append(
                Finding("warning", "watchdog", f"its time at {profile.span(write)} cannot be read; is there one?")
            )
    if reason := trip_latch(address, controls).reason():
        findings.append(Finding("warning", "trip", f"a trip waits to be acknowledged: {reason}"))


def _try(link: ModbusLink, span: Span, attempts: int = 2) -> list[int] | None:
    try:
        return retried(lambda: link.read(span), attempts) if 0 <= span.address <= 65536 - span.size else None
    except LinkError:
        return None


def _level_findings(device: Device, words: dict[str, list[int]]) -> Iterator[Finding]:
    profile, (low, high) = device.profile, device.profile.limits.sensor_range_cm
    channels = dict(zip(("h1", "h2", "h3"), profile.channels.levels, strict=True))
    levels = {name: channel.decode(words[name]) for name, channel in channels.items()}

    def plausible(channel: Channel, read: list[int] | None) -> bool:
        # A float in the wrong byte order is often tiny rather than huge.
        return read is not None and low <= channel.decode(read) <= high and not 0 < abs(channel.unpack(read)) < 1e-6

    wrong = [name for name, channel in channels.items() if not plausible(channel, words[name])]
    for name in wrong:
        channel, span = channels[name], profile.span(channels[name])
        changes = [("order", order) for order in get_args(ByteOrder) if channel.size == 2]
        changes += [("type", channel.type.removeprefix("u"))]
        fixes = [
            f'{key} = "{to}"' for key, to in changes if plausible(channel.model_copy(update={key: to}), words[name])
        ]
        cause = f"{'byte order' if channel.size == 2 else 'sign'}: try {' or '.join(fixes)}"
        if not fixes:
            near = [
                step
                for step in (-1, 1)
                if plausible(channel, _try(device.link, span._replace(address=span.address + step)))
            ]
            cause = (
                f"address base (try address {span.address + near[0]}), or points" if near else "type, address or points"
            )
        yield Finding("problem", name, f"{levels[name]:.6g} cm is no level. Likely cause: the {cause}")
    h1, h2, h3 = levels.values()
    if wrong:
        return
    if (zero := [name for name in levels if not any(words[name])]) and max(h1, h2, h3) > 10:
        yield Finding(
            "warning",
            zero[0],
            "it reads raw 0 while another tank is full: a dead sensor, or the address base is off by one",
        )
    elif h3 > max(h1, h2) + 2 or h3 < min(h1, h2) - 2:
        yield Finding(
            "warning",
            "levels",
            "h3 does not lie between h1 and h2; the tanks stand in the order 1, 3, 2, so check the wiring",
        )
    else:
        yield Finding("ok", "levels", "all three are plausible; compare them with the rulers")


def _why_unread(device: Device) -> str:
    link = device.link
    for span in device.reads:
        try:
            link.read(span)
        except RefusedError as error:
            return _why_silent(link, span) if error.code in (10, 11) else _why_refused(device, span)
        except LinkError:
            return _why_silent(link, span)
    return "It answers now, so the link is unsteady: check the cable, or raise link.timeout_s"


def _why_refused(device: Device, span: Span) -> str:
    if span.address % 10_000 and span.address // 10_000 in (3, 4):
        return f'Likely cause: {span.address} is manual notation, not an address; write reference = "{span.address}"'
    for step in (-1, 1):
        if _try(device.link, span._replace(address=span.address + step)):
            return f"Likely cause: the address base; the same read works from address {span.address + step}"
    if _try(device.link, span._replace(table="holding" if span.table == "input" else "input")):
        return f"Likely cause: the table; these addresses exist, but not as {span.table} registers"
    if all(_try(device.link, device.profile.span(each)) for each in device.profile.channels.inputs.values()):
        return "Each channel can be read alone; set link.max_read_gap = 0"
    return "Check the addresses against the device's manual"


def _why_silent(link: ModbusLink, span: Span) -> str:
    garbled = link.garbage_seen
    for unit in LIKELY_UNITS:
        if unit != span.unit and _try(link, span._replace(unit=unit), attempts=1):
            return f"Likely cause: the unit id; unit {unit} answers, so set link.unit = {unit}"
    if link.port.scheme != "rtu":
        link.close()
        other = ModbusLink(replace(link.port, scheme="rtu+tcp" if link.port.scheme == "tcp" else "tcp"), link.timeout_s)
        answers = _try(other, span)
        other.close()
        if answers:
            return f"Likely cause: the framing; the device answers as {other.port}"
    if link.echo_seen:
        return "Only the adapter's echo comes back: check the device's power, unit id, baud rate and the A/B wires"
    if garbled:
        return "Bytes come back but make no sense. Likely cause: the baud rate or parity"
    return "Nothing comes back: check the power, the unit id" + (
        ", baud rate, parity and the A/B wires" if link.port.device else ""
    )
