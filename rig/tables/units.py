"""Units as people write them."""

import re
import unicodedata

# Factors to s, cm, cm³/s, openings of 0..1 and Pa.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86_400, "weeks": 604_800},
    "level": {"cm": 1, "mm": 0.1, "dm": 10, "m": 100, "inch": 2.54},
    "flow": {"cm3/s": 1, "ml/s": 1, "ml/min": 1 / 60, "cm3/min": 1 / 60, "l/s": 1000, "l/min": 1000 / 60}
    | {"l/h": 1 / 3.6, "m3/s": 1e6, "m3/min": 1e6 / 60, "m3/h": 1e6 / 3600},
    "opening": {"0..1": 1, "%": 0.01},
    "pressure": {"Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "mbar": 100, "bar": 1e5, "psi": 6894.757},
}
RAW_UNITS = ("V", "mV", "mA", "counts")
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis milliseconds",
    "us": "μs microseconds",
    "ns": "nanoseconds",
    "min": "mins minutes",
    "h": "hr hrs hours",
    "days": "d day",
    "cm": "centimeters centimetres",
    "mm": "millimeters millimetres",
    "m": "meter meters metre metres",
    "inch": "in inches",
    "cm3/s": "cc/s",
    "l/min": "lpm",
    "l/h": "lph l/hr",
    "0..1": "0-1 1",
    "%": "pct percent",
    "V": "volt volts",
    "counts": "count raw adc digits lsb",
}


def plain(text: str) -> str:
    """Return the text in lower case, with no accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).lower().strip()


def _key(text: str) -> str:
    """The same for l/min, L per min and l_min."""
    return re.sub(r"per|[\s_/^*()\[\]]", "", plain(text)).replace("sec", "s")


_USUAL = {_key(unit): unit for units in (*UNITS.values(), RAW_UNITS) for unit in units}
_USUAL |= {_key(spelling): unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def usual_unit(text: str) -> str | None:
    """How this unit is spelt in `UNITS` or `RAW_UNITS`, if it is there."""
    return _USUAL.get(_key(text))


def unit_factor(given: str, wanted: str) -> float | None:
    """What turns values in one unit into the other, if that is known."""
    first = usual_unit(given) or _key(given)
    second = usual_unit(wanted) or _key(wanted)
    if first == second:
        return 1.0
    return next((units[first] / units[second] for units in UNITS.values() if first in units and second in units), None)
