"""A profile that is being edited, and so need not make sense yet. No Qt here."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from designs.files import validate
from gui.views.wiring.words import FIELDS, MOTOR_PARTS, SUMMARIES, VALUES, VALVES, WRITE_LISTS
from gui.wording import REMEDIES, key_parts
from models.base import InputError, Schema
from models.notices import worded
from models.plant import Plant
from rig.doctor.live_values import Draft
from rig.profiles import channels as wired
from rig.profiles.contradictions import check_status
from rig.profiles.merging import merged
from rig.profiles.profile import Control, Limits, LinkSettings, Profile, Watchdog

Keys: TypeAlias = tuple[str | int, ...]

_VALVE_MODELS: dict[str | None, type[Schema]] = {
    "proportional": wired.DrivenValve,
    "on-off": wired.DrivenValve,
    "motor": wired.MotorValve,
}
_MOTOR_MODELS: dict[str, type[Schema]] = {"open": wired.MotorLine, "close": wired.MotorLine, "position": wired.Channel}
_SECTIONS: dict[str, tuple[str, type[Schema]]] = {
    "link": ("Link", LinkSettings),
    "plant": ("Tanks", Plant),
    "limits": ("Limits", Limits),
    "controller": ("Sampling and set point", Control),
}
_SHARE_POINTS = [[0, 0], [10000, 1]]


@dataclass(frozen=True)
class Mistyped:
    """Stands where a number should, so that the draft can never be saved with an earlier value in its place."""

    text: str


class Part(NamedTuple):
    """One wired part. `model` is None for a valve with nothing to describe, and `unit` is its calibrated one."""

    keys: Keys
    title: str
    model: type[Schema] | None
    unit: str = ""
    removable: bool = False

    @property
    def key(self) -> str:
        """Its key in the profile, as messages write it."""
        return "".join(f"[{each + 1}]" if isinstance(each, int) else f".{each}" for each in self.keys)[1:]

    @property
    def is_valve(self) -> bool:
        return self.keys[-1] in VALVES


class WiringDraft:
    def __init__(self, start: Profile, saved: Profile | None) -> None:
        """`saved` is the apparatus's own, which `start` may be too."""
        self.start = start
        self.saved = saved
        self.content = _content(start)
        self._untouched = _content(saved or start)

    @property
    def changed(self) -> bool:
        return self.content != self._untouched

    def rebase(self, saved: Profile) -> None:
        """Take in a profile that was saved meanwhile, such as a calibrated one, and keep the edits."""
        self.content = merged(self._untouched, self.content, _content(saved))
        self.start = saved
        self.saved = saved
        self._untouched = _content(saved)

    def at(self, keys: Keys) -> Any:
        found: Any = self.content
        for key in keys:
            found = found[key] if isinstance(key, int) else found.get(key, {})
        return found

    def parts(self) -> list[Part]:
        parts = [Part(("channels", f"h{tank}"), f"Sensor of tank {tank}", wired.Channel, "cm") for tank in (1, 2, 3)]
        parts += [Part(("channels", f"u{pump}"), f"Pump {pump}", wired.Output, "cm³/s") for pump in (1, 2)]
        for name, title in VALVES.items():
            valve = self.at(keys := ("channels", name))
            parts.append(Part(keys, title, _VALVE_MODELS.get(valve.get("kind")), "of 1"))
            for key, what in MOTOR_PARTS.items():
                if key in valve:
                    model = _MOTOR_MODELS.get(key, wired.LimitSwitch)
                    parts.append(Part((*keys, key), f"{title}: {what}", model, "of 1", key not in ("open", "close")))
        if "status" in self.content["channels"]:
            parts.append(Part(("channels", "status"), "Status register", wired.Status, removable=True))
        for index in range(len(self.content["interlock"])):
            parts.append(Part(("interlock", index), f"Interlock {index + 1}", wired.Interlock, removable=True))
        parts.append(Part(("watchdog",), "Watchdog", Watchdog))
        for listing, title in WRITE_LISTS.items():
            for index in range(count := len(self.at(listing))):
                numbered = f"{title} ({index + 1})" if count > 1 else title
                parts.append(Part((*listing, index), numbered, wired.Write, removable=True))
        return parts + [Part((key,), title, model) for key, (title, model) in _SECTIONS.items()]

    def summary(self, part: Part) -> str:
        """Return the main values of a part that has no address."""
        content = self.at(part.keys)
        values = [(content.get(key), FIELDS[key].unit, text) for key, text in SUMMARIES.get(part.key, {}).items()]
        return ", ".join(
            text.format(f"{value:g} {unit}".strip() if isinstance(value, int | float) else VALUES.get(value, "?"))
            for value, unit, text in values
        )

    def additions(self) -> Iterator[tuple[str, Keys, dict[str, Any]]]:
        """The parts that could be added: title, place and first content."""
        switch = {"table": "discrete", "address": 0}
        yield "Interlock, such as a float switch", ("interlock",), switch | {"name": "float switch", "healthy": 1}
        for listing, title in WRITE_LISTS.items():
            yield title, listing, {"table": "coil", "address": 0, "value": int(listing[-1] != "stop")}
        if "status" not in self.content["channels"]:
            yield "Status register", ("channels", "status"), {"table": "input", "address": 0}
        potentiometer = {"table": "input", "address": 0, "points": copy.deepcopy(_SHARE_POINTS)}
        for name, title in VALVES.items():
            if (valve := self.at(("channels", name))).get("kind") == "motor":
                for key in (key for key in MOTOR_PARTS if key not in valve):
                    first = potentiometer if key == "position" else switch
                    yield f"{title}: {MOTOR_PARTS[key]}", ("channels", name, key), first

    def add(self, keys: Keys, first: dict[str, Any]) -> Keys:
        if isinstance(listing := self.at(keys), list):
            listing.append(copy.deepcopy(first))
            return *keys, len(listing) - 1
        self.at(keys[:-1])[keys[-1]] = copy.deepcopy(first)
        return keys

    def remove(self, part: Part) -> None:
        del self.at(part.keys[:-1])[part.keys[-1]]

    def set(self, part: Part, key: str, value: Any) -> None:
        """Set a part's key, or leave it out for None. Keys that the new value makes meaningless go too."""
        content = self.at(part.keys)
        content[key] = value
        if key == "table" and (value in ("coil", "discrete")) != (content.get("type", "coil") == "coil"):
            content["type"] = "coil" if value in ("coil", "discrete") else "uint16"
        for each in [each for each in content if content[each] is None or not self.applies(part, each)]:
            if each != "type":
                del content[each]

    def applies(self, part: Part, key: str) -> bool:
        content = self.at(part.keys)
        binary = content.get("table") in ("coil", "discrete")
        number_type = "coil" if binary else content.get("type", "uint16")
        whole_register = part.model in (wired.Channel, wired.Output, wired.Status)
        hidden = {"type": binary, "order": not number_type.endswith("32"), "bit": number_type != "uint16"}
        return not hidden.get(key) and not (key == "bit" and whole_register and "bit" not in content)

    def set_valve_kind(self, part: Part, kind: str | None) -> None:
        channels = self.content["channels"]
        line = {"table": "coil", "address": 0}
        switch = {"table": "discrete", "address": 0}
        firsts: dict[str | None, dict[str, Any]] = {
            "manual": {},
            "proportional": {"table": "holding", "address": 0, "points": _SHARE_POINTS},
            "on-off": line | {"points": [[0, 0], [1, 1]]},
            "motor": {
                "open": line,
                "close": line | {"address": 1},
                "opened": switch,
                "closed": switch | {"address": 1},
                "travel_s": 10,
            },
        }
        channels.pop(part.keys[-1], None)
        if kind:
            channels[part.keys[-1]] = copy.deepcopy(firsts[kind]) | {"kind": kind}

    def location(self, part: Part) -> wired.Location | None:
        """Return a part's address, with its calibration if that is usable, so that a raw value shows before it is."""
        if part.model is None or not issubclass(part.model, wired.Location):
            return None
        content = self.at(part.keys)
        place = {key: value for key, value in content.items() if key in wired.Location.model_fields}
        for model, keys in ((part.model, content), (wired.Location, place)):
            with contextlib.suppress(InputError):
                return validate(model, keys)
        return None

    def watched(self) -> Draft:
        profile = self.start
        with contextlib.suppress(InputError):
            profile = profile.model_copy(update={"link": validate(LinkSettings, self.content["link"])})
        return Draft(profile, {part.key: at for part in self.parts() if (at := self.location(part))})

    def profile(self) -> Profile:
        """Return the draft as a profile. Raise InputError, with the editor's own words for each key."""
        try:
            check_status(profile := validate(Profile, self.content))
        except InputError as error:
            raise InputError(worded(error, REMEDIES, self._key_title)) from None
        return profile

    def _key_title(self, key: str) -> str:
        owners = [part for part in self.parts() if f"{key}.".startswith(f"{part.key}.")]
        if not owners:
            return key
        part = max(owners, key=lambda part: len(part.key))
        fields = [FIELDS[name].title for name in key_parts(key[len(part.key) :]) if name in FIELDS]
        return f'"{" / ".join([part.title, *fields])}"'


def _content(profile: Profile) -> dict[str, Any]:
    return profile.model_dump(mode="json", exclude_none=True)
