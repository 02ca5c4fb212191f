"""What is amiss right now, each with what the window can do about it. A caution goes when its cause does."""

import contextlib
import enum
from dataclasses import dataclass

import numpy as np

from designs.design import Design, storable
from designs.detector import covered
from gui.loop_warnings import topic
from gui.session import Session
from gui.wording import in_app_words
from models.base import InputError
from models.notices import kind_of, the_detector
from rig.events import Event, State
from rig.faults.checks import readings_at
from rig.loop.rig import Rig
from rig.replaying import foreign_warnings
from rig.reports.words import capitalised
from rig.safety.dangers import not_off_text
from rig.stations.station import Station


class Remedy(enum.StrEnum):
    """What a caution's button does. Its value is the button's text, and the window carries it out."""

    STOP = "Turn the outputs off"
    LINK = "Check the link"
    SENSORS = "Check the sensors"
    CONNECT = "Go to Connect"
    SET_UP = "Go to Set up"
    PUMPS = "Set the pumps"
    DETECTORS = "Choose detectors"
    ZERO = "Zero now"
    AUDIT = "Audit now"
    FOLDER = "Open the run's folder"
    SAFETY = "Read what to do"


_FOR_LOOP_WARNINGS = {
    "rising": Remedy.PUMPS,
    "setpoint": Remedy.PUMPS,
    "sensor": Remedy.SENSORS,
    "detector": Remedy.DETECTORS,
    "hung": Remedy.CONNECT,
    "log": Remedy.FOLDER,
    "fault-size": Remedy.SET_UP,
}
_FOR_NOTICES: dict[str | None, Remedy] = {"design-outdated": Remedy.ZERO, "design-unaudited": Remedy.AUDIT}


@dataclass(frozen=True)
class Caution:
    """A message in the lower banner. An `urgent` one comes first, and a `warning` of the loop can be dismissed."""

    text: str
    remedy: Remedy | None
    urgent: bool = False
    warning: Event | None = None


def cautions(session: Session) -> list[Caution]:
    rig = session.rig
    found = [_of_loop(each) for each in session.warnings.standing(rig)]
    if rig is None or rig.state == State.CLOSED:
        return found
    if session.stale_s:
        text = f"The data are stale: no reading for {session.stale_s:.0f} s. Check the cable."
        return [Caution(text, Remedy.LINK, urgent=True), *found]
    if session.rig_task or session.blindfold:
        return found
    if outputs := session.outputs_left_on:
        found.append(Caution(f"Connected, but {not_off_text(outputs)}.", Remedy.STOP, urgent=True))
    return [*found, *_of_station(session.keeper.chosen(), rig), *_of_detectors(session, rig), *_of_sample(session, rig)]


def _of_loop(warning: Event) -> Caution:
    text = in_app_words(warning.text)
    remedy = _FOR_LOOP_WARNINGS.get(topic(warning), Remedy.SAFETY)
    starts_with_a_name = topic(warning) in ("sensor", "log")
    return Caution(f"{text if starts_with_a_name else capitalised(text)}.", remedy, topic(warning) == "rising", warning)


def _of_station(station: Station, rig: Rig) -> list[Caution]:
    found = []
    with contextlib.suppress(InputError):  # Connect names a profile that is lost
        if risk := station.risk(rig.allow_unsafe_watchdog):
            found.append(Caution(f"{risk}.", Remedy.SET_UP))
        if station.profile != rig.profile:
            found.append(Caution("The profile has changed since connecting. Connect again to use it.", Remedy.CONNECT))
    return found


def _of_detectors(session: Session, rig: Rig) -> list[Caution]:
    detectors = rig.detectors  # read once, as another thread may change them
    found = [Caution(in_app_words(text), Remedy.SET_UP) for text in session.keeper.left_out]
    if not detectors:
        found.append(
            Caution("No detector is applied to this apparatus yet. Commission it under Set up.", Remedy.SET_UP)
        )
    audits = {each.name: session.last_audit(each) for each in storable(detectors)}
    if failed := [name for name, audit in audits.items() if audit and not audit.passed]:
        text = f"The last audit failed for {the_detector(*failed)}: false alarms are likely. Commission again."
        found.append(Caution(text, Remedy.SET_UP))
    today = [name for name, audit in audits.items() if audit and audit.is_of_today]
    audited = [each.name for each in storable(detectors) if each.name in today and _awaits_audit(each, rig)]
    for text in foreign_warnings([each for each in detectors if each.name not in audited], rig.apparatus):
        worded = capitalised(in_app_words(text))
        found.append(Caution(f"{worded}.", _FOR_NOTICES.get(kind_of(text), Remedy.SET_UP)))
    return found


def _awaits_audit(design: Design, rig: Rig) -> bool:
    return _FOR_NOTICES.get(kind_of(design.caution(rig.apparatus))) is Remedy.AUDIT


def _of_sample(session: Session, rig: Rig) -> list[Caution]:
    sample = session.sample
    if sample is None or rig.state != State.RUNNING:
        return []
    found = []
    if sample.waiting:
        text = f"Waiting for the levels to reach the operating point of {the_detector(*sample.waiting)}."
        found.append(Caution(text, Remedy.PUMPS))
    # A fault may push the levels away, but only a person moves the set point.
    asked = readings_at(rig.profile, rig.setpoint) if rig.manual_flows is None else np.array(sample.levels)
    judging = [each for each in rig.detectors if each.name not in sample.waiting]
    if away := [each.name for each in judging if sample.valid and not covered(each, asked)]:
        text = f"The rig is away from the operating point of {the_detector(*away)}: false alarms are likely."
        found.append(Caution(text, Remedy.PUMPS))
    if filling := [each.name for each in judging if each.name not in sample.verdicts]:
        found.append(Caution(f"Not watching yet, for want of samples: {the_detector(*filling)}.", None))
    return found
