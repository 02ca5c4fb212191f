"""Words for the names and keys that files use, so that people never have to read the keys."""

import re

from models.parameters import Parameter
from models.plant import VALVE_NAMES
from rig.faults.kinds import FAULT_KINDS, VALVE_TITLES

_EVENT_TITLES = {
    "acknowledge": "Trip acknowledged",
    "confirm": "Prompt answered",
    "detectors": "Detectors chosen",
    "end": "End of the run",
    "fault": "Fault begins",
    "fault_end": "Fault ends",
    "flows": "Manual flows",
    "fresh": "Sensor recovered",
    "late": "Late sample",
    "safe": "Safe again",
    "schedule_end": "Schedule ends",
    "setpoint": "Set point",
    "tuning": "Controller tuned",
    "wild": "Wild reading",
}

_LIMIT_TITLES = {
    "max_far": "Highest FAR",
    "min_pod": "Lowest POD",
    "min_fdr": "Lowest FDR",
    "max_delay_s": "Longest delay",
    "min_right_tank": "Lowest share of alarms that name the right tank",
    "max_spoilt": "Highest share of spoilt trials",
}

# By the field of Plant. {} is the pump's or the sensor's number.
_PARAMETER_TITLES = {
    "a13": "Outflow coefficient of pipe 1-3",
    "a32": "Outflow coefficient of pipe 3-2",
    "a20": "Outflow coefficient of the outlet",
    "drains": "Drain of tank {}",
    "pump_gain": "Gain of pump {}",
    "pump_curvature": "Curvature of pump {}",
    "pump_dead_band_cm3s": "Dead band of pump {} (cm³/s)",
    "pump_lag_s": "Lag of the pumps (s)",
    "outlet_head_cm": "Drop below the outlet (cm)",
    "pipe_exponent": "Exponent of the pipes' flow",
    "sensor_offset_cm": "Offset of sensor {} (cm)",
    "sensor_span": "Span of sensor {}",
    "sensor_bow_cm": "Bow of sensor {} (cm)",
}

# A "clog" signal says how far a valve is shut. A "leak" signal, and a log's "pipe" signal, say how far it is open.
_VALVE_SIGNALS = {
    signal: f"the {'blockage' if signal.startswith('clog') else 'opening'} of {title}"
    for name, title in zip(VALVE_NAMES, VALVE_TITLES, strict=True)
    for signal in (name, name.replace("clog", "pipe"))
}
_QUOTE_OR_VALVE_SIGNAL = re.compile(rf"(?<!\w)'[^']*'|(?<!\S)({'|'.join(_VALVE_SIGNALS)})(?= (?:is|marks|to) )")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_valves_named(message: str) -> str:
    """Reword the likes of "leak3 is set to 20%". What is quoted, such as a column's name, is the user's and stays."""
    return _QUOTE_OR_VALVE_SIGNAL.sub(lambda found: _VALVE_SIGNALS[found[1]] if found[1] else found[0], message)


def event_title(kind: str) -> str:
    return _EVENT_TITLES.get(kind) or capitalised(kind.replace("_", " "))


def limit_title(name: str) -> str:
    """Reword the likes of "min_fdr: leak in tank 3"."""
    key, colon, case = name.partition(":")
    return _LIMIT_TITLES[key] + colon + case


def size_title(key: str | None, unit: str) -> str:
    """Return the heading for sizes as a plan has them, where shares have no unit."""
    titles = {kind.SIZE: kind.SIZING.title for kind in FAULT_KINDS.values() if kind.SIZING}
    title = capitalised((titles | {"flow_cm3s": "flow"}).get(key, key or ""))
    return f"{title} ({unit})" if unit else title


def parameter_title(parameter: Parameter) -> str:
    return _PARAMETER_TITLES[parameter.field].format((parameter.item or 0) + 1)
