"""The app's remedy for each kind of `Notice`, and its titles for the keys of profiles and plans."""

import re

from gui.views.wiring.words import FIELDS, VALVES
from models.notices import worded

OVERRIDE = "Allow Start without a safe watchdog"
TRY_WRITES = "Try writes"

REMEDIES = {
    "assumed-size": 'measure the valves under Set up, or tick "In software"',
    "begun-otherwise": "restore that to go on, or begin anew",
    "design-outdated": "zero it under Set up",
    "disk-full": "free some space, or change the data folder",
    "exists": "choose another name",
    "hidden-fault": "close the valves, or import only the healthy part of the log",
    "locked-out": f'to see the levels first, tick "{TRY_WRITES}"',
    "not-zeroable": "commission the apparatus under Set up",
    "notify-in-plan": 'remove it from the file, and type the program under "Notify"',
    "one-setpoint": "add a run that tours several set points",
    "own-left-out": "choose its file under Detectors",
    "output-unread": f'if it only takes writes, tick "{TRY_WRITES}"',
    "unfitted": "commission the apparatus under Set up",
    "unsafe-watchdog": f'fix that, or fit a hardware cut-off and tick "{OVERRIDE}" under Connect',
    "valve-cannot": '$fix, or tick "In software"',
    "writes-untried": f'"{TRY_WRITES}" sends "off", to see whether the device refuses that function',
}

_SIGNALS = {name: title.lower() for name, title in VALVES.items()} | {"u1": "pump 1", "u2": "pump 2"}
_SIGNALS["controller.gain_cm2s"] = '"Gain"'


def key_parts(key: str) -> list[str]:
    """Split a key: "fault[1].tank" has the parts "fault", "1" and "tank"."""
    return re.findall(r"[^.\[\]]+", key)


def key_title(key: str) -> str:
    if key in _SIGNALS:
        return _SIGNALS[key]
    *sections, field = key_parts(key)
    if sections and field in FIELDS:
        return f'"{FIELDS[field].title}"'
    return key.translate(str.maketrans({"[": " ", "]": "", "_": " ", ".": ", "}))


def in_app_words(told: object) -> str:
    """An exception or a warning, as the app says it."""
    return worded(told, REMEDIES, key_title)
