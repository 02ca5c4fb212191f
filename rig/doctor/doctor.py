"""Looks at a port and names the likely cause of any problem. It only reads, unless it is asked to try "off"."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial

from models.notices import Notice
from rig.doctor.causes import is_silence, keys_at, manual_notation, other_unit, try_read, why_unread
from rig.doctor.levels import level_findings
from rig.doctor.pacing import Pacing
from rig.errors import ApparatusError, LinkError
from rig.faults.motors import Motors
from rig.link.claim import TripLatch
from rig.link.controls import EmulatorControls
from rig.link.device import Device
from rig.link.inputs import Inputs
from rig.link.modbus import retried
from rig.link.ports import Port, parse_port
from rig.link.readback import not_off
from rig.link.requests import UNKNOWN_FUNCTION, refusal_code
from rig.loop.connection import open_link
from rig.procedures.bench import expiry_turns_outputs_on
from rig.procedures.findings import Finding
from rig.profiles.channels import Channel, Location, Span
from rig.profiles.profile import Profile
from rig.profiles.storage import outdated_pumps
from rig.reports.tables import TextTable
from rig.safety.dangers import not_off_text
from rig.safety.trips import open_interlock


@dataclass(frozen=True)
class ChannelValue:
    name: str
    where: str
    words: list[int]
    value: str


@dataclass
class Examination:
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


def diagnose(port: str, profile: Profile, *, try_writes: bool = False) -> Examination:
    address = parse_port(port)
    result = Examination(str(address))
    if try_writes and expiry_turns_outputs_on(profile):
        text = "not tried, since a write would start a watchdog that turns the outputs on"
        result.findings.append(Finding("warning", "writes", text))
        try_writes = False
    with ExitStack() as stack:
        try:
            device = Device(open_link(address, profile, stack), profile)
        except ApparatusError as error:
            result.findings.append(Finding("problem", "port", str(error)))
            return result
        device.link.line.reopens = False  # most of its silences are of its own making
        if try_writes:
            with suppress(ApparatusError):  # the examination finds the cause
                device.read_past_lockout()
        _examine(device, address, result, try_writes)
    if outdated := outdated_pumps(profile):
        result.findings.append(Finding("warning", "profile", outdated))
    hazard = profile.watchdog_hazard
    watchdog = profile.watchdog
    how = f"the {watchdog.pumps_cut_by} stops the pumps" if watchdog.pumps_cut_by else "the device turns all off"
    declared = f"by the profile, {how} after {watchdog.timeout_s:g} s; test it to be sure"
    result.findings.append(Finding("problem" if hazard else "untried", "watchdog", hazard or declared))
    return result


def _examine(device: Device, address: Port, result: Examination, try_writes: bool) -> None:
    profile = device.profile
    link = device.link
    findings = result.findings
    pacing = Pacing(device)
    span = device.reads[0]
    blocks = []
    paced: list[Finding] = []
    try:
        pacing.make_contact()
        paced += pacing.findings()
        for span in device.reads:
            blocks.append(retried(partial(link.read, span)))
    except LinkError as error:
        if device.is_locked_out(error):
            result.reachable = True
            findings.append(_lockout_finding(device, try_writes))
        else:
            findings.append(Finding("problem", "link", f"{error}. {why_unread(device, span, error)}"))
        findings += paced
        return
    words = device.inputs.words_of(blocks)
    controls = EmulatorControls.probe(link, profile)
    result.reachable = True
    result.emulator = controls is not None
    result.round_trip_ms = pacing.round_trip_s and 1000 * pacing.round_trip_s
    findings.append(Finding("ok", "link", "the emulator answers" if controls else "real hardware answers"))
    for name, location in (profile.channels.inputs | profile.interlock_inputs).items():
        result.channels.append(_channel_value(profile, name, location, words[name]))
    findings += level_findings(device, words)
    inputs = device.inputs.decode(words)
    findings += _input_findings(profile, inputs)
    findings += _watchdog_time_findings(device, try_writes)  # before "off" starts the watchdog
    findings += _output_findings(device, inputs, result.channels, try_writes)
    findings += paced
    if link.framing.seen.echo:
        findings.append(Finding("warning", "echo", "the adapter echoes what is sent; tankrig discards the echo"))
    for write in profile.watchdog.arm:
        if write.seconds_per_count and not try_read(link, profile.span(write)):
            findings.append(
                Finding("warning", "watchdog", f"its time at {profile.span(write)} cannot be read; is there one?")
            )
    if reason := TripLatch.of(address, profile.name, controls.instance if controls else None).reason():
        findings.append(Finding("warning", "trip", f"a trip waits to be acknowledged: {reason}"))


def _watchdog_time_findings(device: Device, try_writes: bool) -> Iterator[Finding]:
    try:
        refusals = device.set_coupler_times() if try_writes else []
    except LinkError as error:
        refusals = [error]
    for refusal in refusals:
        yield Finding("problem", "watchdog time", str(refusal))
    for _, held_s in device.other_coupler_times() if not refusals else ():
        text = (
            f"the device has {held_s:g} s, and the profile {device.profile.watchdog.timeout_s:g} s. Start sets it, "
            "but a Beckhoff coupler refuses that while its watchdog runs; then switch the coupler off and on"
        )
        yield Finding("warning", "watchdog time", text)


def _lockout_finding(device: Device, try_writes: bool) -> Finding:
    text = "it has expired, and until it is cleared the device refuses to be read (exception 4)"
    if not device.profile.watchdog.clear:
        return Finding("problem", "watchdog", f"{text}; list the writes that clear it in watchdog.clear")
    if not try_writes:
        text += ". Start clears it, by watchdog.clear"
        return Finding("warning", "watchdog", Notice("locked-out", text, "to see the levels first, try the writes"))
    return Finding("problem", "watchdog", f"{text}. The writes in watchdog.clear do not clear it; check them")


def _channel_value(profile: Profile, name: str, location: Location, words: list[int]) -> ChannelValue:
    if not words:
        value = "cannot be read"
    elif isinstance(location, Channel):
        value = f"{location.decode(words):.2f}" + {"h": " cm", "u": " cm³/s"}.get(name[0], "")
    elif name == "status":
        value = f"{words[0]:08b}"
    else:
        value = f"{location.unpack(words):g}"
    bit = "" if location.bit is None else f" bit {location.bit}"
    return ChannelValue(name, f"{profile.span(location)}{bit}", words, value)


def _input_findings(profile: Profile, inputs: Inputs) -> Iterator[Finding]:
    if inputs.watchdog_tripped:
        yield Finding("ok", "watchdog", "it has expired, as it does after every run; Start clears it")
    if inputs.open_interlocks:
        yield Finding("problem", "interlock", f"{open_interlock(inputs)}; reset it, or correct its key `healthy`")
    motors = Motors(profile)
    motors.observe(inputs.motors, 0.0)
    motors.steer()
    for jam in motors.jams:
        yield Finding("problem", "valve", jam)
    for valve in motors.astray if not motors.jams else ():
        yield Finding("warning", "valve", f"nothing shows that {valve}; Start drives it there")


def _output_findings(device: Device, inputs: Inputs, values: list[ChannelValue], try_writes: bool) -> Iterator[Finding]:
    profile = device.profile
    channels = profile.channels
    switches = {key: write for key, write in profile.listed_writes.items() if key.startswith("sequence")}
    errors: dict[Span, LinkError] = {}
    silent_units: dict[int, LinkError] = {}
    for name, location in (channels.outputs | channels.motor_lines | switches).items():
        span = profile.span(location)
        words = []
        try:
            if span.unit not in silent_units:
                words = retried(partial(device.link.read, span))
        except LinkError as error:
            errors[span] = error
            if is_silence(error) and all(known.unit != span.unit for known in device.link.framing.answered_reads):
                silent_units[span.unit] = error
        values.append(_channel_value(profile, name, location, words))
    held = {each.name: each.words for each in values if each.name in channels.outputs and each.words}
    if found := not_off(profile, held, inputs.levels):
        yield Finding("warning", "outputs", not_off_text(found))
    written = _write_finding(device) if try_writes and not silent_units else None
    if not (written and written.status == "ok"):
        for span, failure in errors.items():
            yield _unread_output(device, span, failure, span.unit in silent_units, span == next(iter(errors)))
    if written:
        yield written
    elif not silent_units and not expiry_turns_outputs_on(profile):
        remedy = 'try_writes sends "off", to see whether the device refuses that function'
        yield Finding("untried", "writes", Notice("writes-untried", "nothing was written", remedy))


def _unread_output(device: Device, span: Span, error: LinkError, unit_is_silent: bool, search: bool) -> Finding:
    keys = keys_at(device.profile, span)
    if refusal_code(error) == UNKNOWN_FUNCTION:
        return Finding("warning", keys, "it cannot be read back; the device may only take writes there")
    cause = manual_notation(span) or (other_unit(device, span, for_output=True) if search else None)
    if unit_is_silent:
        text = f"the output module, unit {span.unit}, does not answer. {cause or 'Check its power, wires and `unit`'}"
    elif cause:
        text = f"{error}. {cause}"
    else:
        problem = f"{error}. The output module may be missing"
        text = Notice("output-unread", problem, "if it only takes writes, try them")
    return Finding("problem", keys, text)


def _write_finding(device: Device) -> Finding:
    try:
        device.adopt_shared_registers()
        retried(lambda: device.write((0.0, 0.0)))
    except LinkError as error:
        return Finding("problem", "writes", str(error))
    return Finding("ok", "writes", 'the device accepts "off"')
