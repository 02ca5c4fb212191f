"""What the wiring editor calls each key and value of a profile. It offers only the keys that are named here."""

from typing import NamedTuple


class Wording(NamedTuple):
    title: str
    unit: str = ""
    empty: str = ""
    """What leaving it out means."""


FIELDS = {
    "name": Wording("Name"),
    "table": Wording("Register table"),
    "address": Wording("Address, from 0"),
    "type": Wording("Number type"),
    "order": Wording("Byte order"),
    "bit": Wording("Bit", empty="the whole register"),
    "unit": Wording("Unit id", empty="as the link's"),
    "watchdog_bit": Wording("Bit for an expired watchdog", empty="none"),
    "cutoff_bit": Wording("Bit for the overflow cut-off", empty="none"),
    "healthy": Wording("Reads, when all is well"),
    "active": Wording("Reads, at that end"),
    "value": Wording("Value to write"),
    "travel_s": Wording("Travel time", "s"),
    "tolerance": Wording("Position tolerance", "of 1"),
    "on_expiry": Wording("When it expires, the device"),
    "pumps_cut_by": Wording("The pumps are then also cut by", empty="nothing"),
    "poll_s": Wording("Read every", "s"),
    "timeout_s": Wording("Time-out", "s"),
    "pause_s": Wording("Pause between requests", "s"),
    "max_read_gap": Wording("Read across gaps of", "registers"),
    "single_writes": Wording("Write one register at a time"),
    "loose_header": Wording("Accept replies with a wrong header"),
    "tank_area_cm2": Wording("Cross-section of a tank", "cm²"),
    "pipe_area_cm2": Wording("Cross-section of a pipe", "cm²"),
    "height_cm": Wording("Height of the tanks", "cm"),
    "pump_max_cm3s": Wording("Most flow of a pump", "cm³/s"),
    "level_cm": Wording("Level that stops the pumps", "cm"),
    "sensor_range_cm": Wording("Believable readings", "cm"),
    "prompt_timeout_s": Wording("Wait for a manual valve", "s"),
    "period_s": Wording("Period", "s"),
    "setpoint_cm": Wording("Set point of tanks 1 and 2", "cm"),
    "points": Wording("Calibration"),
}

VALUES = {
    "input": "input register (3xxxx)",
    "holding": "holding register (4xxxx)",
    "coil": "coil (0xxxx)",
    "discrete": "discrete input (1xxxx)",
    "int16": "16 bits, signed",
    "uint16": "16 bits, unsigned",
    "int32": "32 bits, signed",
    "uint32": "32 bits, unsigned",
    "float32": "32-bit floating point",
    "off": "turns every output off",
    "raw-zero": "writes raw 0 to every output",
    "hold": "does nothing (no watchdog)",
    "relay": "a relay",
    "release": "the release signal",
    "counter": "a counter",
    "timeout_ms": "the time-out, in ms",
    "timeout_100ms": "the time-out, in tenths of a second",
    "timeout_s": "the time-out, in s",
}

VALVE_KINDS = {
    None: "not there",
    "manual": "turned by hand",
    "proportional": "driven, to any position",
    "on-off": "driven, open or shut",
    "motor": "a motor with two lines",
}

VALVES = {
    "leak1": "Leak valve 1",
    "leak2": "Leak valve 2",
    "leak3": "Leak valve 3",
    "clog13": "Valve in pipe 1-3",
    "clog32": "Valve in pipe 3-2",
    "clog20": "Outlet valve",
}

MOTOR_PARTS = {
    "open": "line that opens it",
    "close": "line that closes it",
    "opened": "switch at open",
    "closed": "switch at shut",
    "position": "potentiometer",
}

WRITE_LISTS = {
    ("watchdog", "arm"): "Write that arms the watchdog",
    ("watchdog", "feed"): "Write that feeds the watchdog",
    ("watchdog", "clear"): "Write that clears the watchdog",
    ("sequence", "start"): "Write at Start",
    ("sequence", "stop"): "Write at every stop",
}

# By part: the keys that the list of parts shows, each in its phrase.
SUMMARIES = {
    "watchdog": {"timeout_s": "after {}", "on_expiry": "{}"},
    "link": {"unit": "unit {}", "poll_s": "read every {}"},
    "plant": {"height_cm": "{} high", "tank_area_cm2": "{}"},
    "limits": {"level_cm": "pumps stop at {}"},
    "controller": {"period_s": "a sample every {}"},
}
