"""The loop's warnings, each kept for as long as its cause lasts, or until it is dismissed. No Qt here."""

from rig.events import Event
from rig.loop.rig import Rig
from rig.safety.overflow import setpoint_warning

_SHOWN_ELSEWHERE = ("design", "outputs", "override")
_OUTLAST_THE_CONNECTION = ("leaving", "hand-valves")
# By the kind of an event: what the warnings that it ends are about.
_ENDED_BY = {"stop": "rising", "trip": "rising", "fault_end": "fault-size", "end": "log"}


def topic(warning: Event) -> str:
    return str(warning.data.get("about"))


def _key(warning: Event) -> tuple[object, ...]:
    """A newer warning with the same key replaces the older."""
    if topic(warning) == "hand-valves":
        return topic(warning), warning.text
    return topic(warning), *(warning.data.get(name) for name in ("sensor", "stale", "detector", "who", "tank"))


def _lasts(warning: Event, rig: Rig | None) -> bool:
    if rig is None:
        return True
    if topic(warning) == "setpoint":
        return setpoint_warning(rig.profile, list(rig.setpoint)) is not None
    if topic(warning) == "detector":
        return any(each.name == warning.data["detector"] for each in rig.detectors)
    if topic(warning) == "sensor" and warning.data.get("stale"):
        return warning.data["sensor"] in rig.stale_sensors
    return True


class LoopWarnings:
    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], Event] = {}

    def hear(self, event: Event, current: bool) -> None:
        """Keep a warning, or drop those that an event ends. `current` says that it is from the present connection."""
        if event.kind == "warning" and topic(event) not in _SHOWN_ELSEWHERE:
            if current or topic(event) in _OUTLAST_THE_CONNECTION:
                self._kept[_key(event)] = event
        elif ended := topic(event) if event.kind == "safe" else _ENDED_BY.get(event.kind):
            self._kept = {key: each for key, each in self._kept.items() if topic(each) != ended}

    def forget_connection(self) -> None:
        self._kept = {key: each for key, each in self._kept.items() if topic(each) in _OUTLAST_THE_CONNECTION}

    def dismiss(self, warning: Event) -> None:
        self._kept.pop(_key(warning), None)

    def standing(self, rig: Rig | None) -> list[Event]:
        """Return the warnings that still hold, newest first."""
        return [each for each in reversed(self._kept.values()) if _lasts(each, rig)]
