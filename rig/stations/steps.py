"""The set-up steps. Each is one record in `STEPS`, which the checklist, the app and the command line all read."""

import contextlib
import enum
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from designs.design import Design
from designs.detector import can_zero
from designs.files import check_writable
from designs.zeroing import ZeroRefusedError, zero_samples
from models.base import InputError, Progress
from models.notices import the_detector
from rig.link.ports import parse_port
from rig.loop.connection import Connection
from rig.loop.rig import Rig
from rig.procedures import calibration, valve_measuring
from rig.procedures.checkpoints import is_finished
from rig.procedures.commissioning import DEFAULT_SCHEMES, commission, reopened_commissioning, timetable
from rig.procedures.designing import zero
from rig.procedures.findings import Finding
from rig.procedures.operator import Operator
from rig.procedures.watchdog import try_watchdog
from rig.procedures.wiring import try_wiring
from rig.procedures.zeroing import record_zero
from rig.profiles.profile import Profile
from rig.reports.tables import duration

if TYPE_CHECKING:
    from rig.stations.station import Station

CLOSE_THE_VALVES = "Close every leak valve and open the pipes."


class Needs(enum.Enum):
    """What a front end must get ready for a step."""

    PORT = enum.auto()  # to itself, with no rig connected
    IDLE_RIG = enum.auto()  # newly connected
    RIG = enum.auto()  # which may be running, and goes on afterwards


@dataclass(frozen=True)
class Request:
    """What a step is to work on, and what the operator has chosen. Only the command line may have no station."""

    station: "Station | None"
    port: str
    profile: Profile
    by_hand: bool = False
    schemes: Sequence[str] = DEFAULT_SCHEMES
    far: float = 0.05
    alarms_per_day: float | None = 1.0
    tour_samples: int | None = None
    anew: bool = False
    folder: Path | None = None
    valves: Sequence[str] = ()
    marks: valve_measuring.Marks = field(default_factory=dict)

    def named_station(self) -> "Station":
        assert self.station is not None
        return self.station


@dataclass(frozen=True)
class Job:
    """A request, with what the front end lends to carry it out."""

    request: Request
    operator: Operator
    progress: Progress
    lent_rig: Rig | None = None
    keep_part: Callable[[Profile], None] = lambda _: None
    """Saves what a step has measured so far, where the station does not."""

    @property
    def rig(self) -> Rig:
        assert self.lent_rig is not None, "a step that needs only the port has no rig"
        return self.lent_rig


@dataclass(frozen=True)
class Outcome:
    """What to tell the operator, and what the station keeps."""

    status: Literal["passed", "doubtful", "failed", "dangerous"]
    text: str
    details: Sequence[Finding | str] = ()
    document: Mapping[str, Any] = field(default_factory=dict)
    """For JSON."""
    profile: Profile | None = None
    """To use from now on."""
    designs: Sequence[Design | str] = ()
    """To apply from now on."""
    result: Any = None
    """The procedure's own, for a front end that shows more of it."""

    @property
    def passed(self) -> bool:
        return self.status == "passed"


@dataclass(frozen=True)
class SetupStep:
    name: str
    title: str
    button: str
    command: str
    purpose: str
    minutes: int
    needs: Needs
    run: Callable[[Job], Outcome]
    depends_on: Callable[[Profile], object]
    """When this changes, the step must be done again."""
    outdated_by: str
    profile_note: str = ""
    """Why the profile changed, for the station's history."""
    announce: Callable[[Request], str] | None = None
    """Said before the pumps start, if `run` does not ask for itself. It may refuse the request."""
    period_s: float | None = None
    """The rig's, if not the profile's."""
    loss: str = ""
    """What cancelling costs, if that is worth asking about."""
    is_safety_test: bool = False
    injects_faults: bool = False
    """Its own, of which the operator need not be told."""
    is_optional: bool = False
    """Set-up is complete without it."""

    def basis(self, profile: Profile) -> str:
        return f"{zlib.crc32(repr(self.depends_on(profile)).encode()):08x}"

    def carry_out(self, job: Job) -> Outcome:
        """Run it, and have any station keep the outcome."""
        if (station := job.request.station) is None:
            return self.run(job)
        check_writable(station.folder)
        if self.needs is Needs.PORT:  # connecting a rig does this for the other steps
            with contextlib.closing(Connection(parse_port(job.request.port), job.request.profile)) as connection:
                station.note_device(connection.apparatus.kind)
            job = replace(job, request=replace(job.request, profile=station.profile))
        designs = station.designs
        outcome = self.run(job)
        if outcome.profile:
            station.keep_measured(job.request.profile, outcome.profile, self.profile_note)
        if outcome.designs:
            station.apply_made(designs, outcome.designs)
        station.mark(self.name, outcome.passed, profile=outcome.profile or job.request.profile)
        return outcome


def _stated(section: BaseModel) -> str:
    """Return a section as JSON without its defaults, so that a key which a later release adds outdates nothing."""
    return section.model_dump_json(exclude_defaults=True)


def _wiring_facts(profile: Profile, watchdog: str | None = None) -> object:
    wired = (*profile.channels.levels, *profile.channels.pumps)
    return [
        [(tuple(profile.span(each)), each.type, each.order) for each in wired],
        [pump.encode(0.0) for pump in profile.channels.pumps],
        [_stated(write) for write in (*profile.sequence.start, *profile.sequence.stop)],
        watchdog,
    ]


def _calibration_and_period(profile: Profile) -> object:
    return profile.fingerprint, profile.controller.period_s


def _test_wiring(job: Job) -> Outcome:
    result = try_wiring(job.request.port, job.request.profile, job.operator, job.progress)
    document = {"passed": result.passed, "findings": result.findings}
    if result.corrected:  # which must then pass the test itself
        text = "The profile was wrong, and is now corrected. Test again."
        return Outcome("doubtful", text, result.findings, document, result.corrected)
    if result.passed:
        return Outcome("passed", "The wiring agrees with the profile.", result.findings, document)
    text = "The wiring test failed. Put right what it found, and test again."
    return Outcome("failed", text, result.findings, document)


def _test_watchdog(job: Job) -> Outcome:
    result = try_watchdog(job.request.port, job.request.profile, job.operator, job.progress)
    return Outcome("passed" if result.passed else "dangerous", result.text, document=asdict(result))


def _calibrate(job: Job) -> Outcome:
    result = calibration.calibrate(job.rig, job.operator, by_hand=job.request.by_hand, progress=job.progress)
    document = {"changes": result.changes}
    return Outcome("passed", "Calibrated, saved and in use.", result.changes, document, result.profile)


def _announce_commissioning(request: Request) -> str:
    period_s = request.profile.controller.period_s
    times = timetable(request.profile, period_s, request.schemes, request.far, request.tour_samples)
    length = duration(times.seconds(period_s))
    return f"Commissioning starts the pumps, and takes at most {length} on a real rig. {CLOSE_THE_VALVES}"


def _commission(job: Job) -> Outcome:
    request = job.request
    folder, resumed = request.folder, False
    if station := request.station:
        folder, resumed = station.commissioning_folder(
            request.schemes, request.far, request.tour_samples, request.anew, folder
        )
    assert folder is not None
    if resumed and is_finished(folder):  # it was cut short before the station had kept the result
        result = reopened_commissioning(folder)
    else:
        result = commission(
            job.rig,
            folder,
            schemes=request.schemes,
            far=request.far,
            alarms_per_day=request.alarms_per_day,
            samples=request.tour_samples,
            progress=job.progress,
        )
    return Outcome(
        "passed" if result.passed else "doubtful",
        f"{result.verdict} Applied: {the_detector(*(each.name for each in result.designs))}.",
        [Finding("warning", "commissioning", text) for text in result.warnings],
        profile=result.profile,
        designs=result.designs,
        result=result,
    )


def designs_to_zero(station: "Station") -> dict[str, Design]:
    designs = {source: each for source, each in station.loaded_designs().items() if can_zero(each)}
    if not designs:
        raise InputError(f"apparatus '{station.name}' has no applied design that can be zeroed; commission it first")
    return designs


def _announce_zero(request: Request) -> str:
    designs_to_zero(request.named_station())
    return f"The zero runs the pumps for about {ZERO.minutes} minutes. {CLOSE_THE_VALVES}"


def _zero(job: Job) -> Outcome:
    """Each applied design that can be zeroed is replaced by today's. The result is those, and the run."""
    station = job.request.named_station()
    designs = designs_to_zero(station)
    applied = station.designs
    for design in designs.values():
        _check_made_here(design, job.rig)
    longest = max(designs.values(), key=zero_samples)
    run = record_zero(job.rig, longest, station.new_path("runs", "zero"), job.progress)
    try:
        zeroed = {source: zero(design, run, station.profile) for source, design in designs.items()}
    except ZeroRefusedError:
        station.mark(ZERO.name, passed=False)
        raise
    return Outcome(
        "passed",
        f"Zeroed for today: {the_detector(*(each.name for each in zeroed.values()))}.",
        [Finding("ok", "drift", f"The zero {text}.") for each in zeroed.values() for text in each.drifted],
        designs=[zeroed.get(source, source) for source in applied],
        result=(list(zeroed.values()), run),
    )


def _check_made_here(design: Design, rig: Rig) -> None:
    made_on = design.training.apparatus
    if made_on.kind == rig.apparatus.kind and made_on.fingerprint != rig.apparatus.fingerprint:
        reason = design.foreign(rig.apparatus)
        raise InputError(f"{the_detector(design.name)} was {reason}; commission the apparatus again")


def _announce_valves(request: Request) -> str:
    names = valve_measuring.valves_to_measure(request.profile, request.valves, request.marks)
    length = duration(60 * valve_measuring.MINUTES_EACH * len(names))
    person = "You will be asked to turn the hand valves." if request.marks else "Nobody need stay."
    return f"Measuring {', '.join(names)} runs the pumps for about {length} on a real rig. {person} {CLOSE_THE_VALVES}"


def _measure_valves(job: Job) -> Outcome:
    request = job.request

    def keep(so_far: valve_measuring.MeasuredValves) -> None:
        """Save the curves after each valve, since a kill leaves no later chance."""
        if so_far.curves:
            if request.station:
                request.station.keep_measured(request.profile, so_far.profile, f"measured {', '.join(so_far.curves)}")
            job.keep_part(so_far.profile)

    result = valve_measuring.measure_valves(
        job.rig, request.valves, marks=request.marks, progress=job.progress, so_far=keep
    )
    document = {"valves": {name: curve.model_dump() for name, curve in result.curves.items()}, "failed": result.failed}
    profile = result.profile if result.curves else None
    if result.failed:
        return Outcome("failed", f"Not measured: {', '.join(result.failed)}.", result.lines, document, profile)
    return Outcome("passed", "The valves are measured, and their curves in use.", result.lines, document, profile)


WIRING = SetupStep(
    name="wiring",
    title="Wiring test",
    button="Test the wiring",
    command="wiring-test",
    purpose='Checks that "off" is off, and that each pump raises its own tank.',
    minutes=5,
    needs=Needs.PORT,
    run=_test_wiring,
    depends_on=_wiring_facts,
    outdated_by="the wiring has changed",
    profile_note="corrected by the wiring test",
    is_safety_test=True,
)
WATCHDOG = SetupStep(
    name="watchdog",
    title="Watchdog test",
    button="Test the watchdog",
    command="watchdog-test",
    purpose="Checks that the water stops if this computer falls silent.",
    minutes=1,
    needs=Needs.PORT,
    run=_test_watchdog,
    depends_on=lambda profile: _wiring_facts(profile, _stated(profile.watchdog)),
    outdated_by="the wiring or the watchdog has changed",
    is_safety_test=True,
)
CALIBRATION = SetupStep(
    name="calibration",
    title="Calibration",
    button="Calibrate",
    command="calibrate",
    purpose="Compares the sensors with the rulers, and times the pumps.",
    minutes=15,
    needs=Needs.IDLE_RIG,
    run=_calibrate,
    depends_on=lambda profile: profile.fingerprint,
    outdated_by="the calibration has changed",
    profile_note="calibrated",
    period_s=calibration.PERIOD_S,
    loss="It would have to begin again.",
)
COMMISSIONING = SetupStep(
    name="commissioning",
    title="Commissioning",
    button="Commission",
    command="commission",
    purpose="Records healthy data, fits the model, and makes and applies the detectors.",
    minutes=45,
    needs=Needs.RIG,
    run=_commission,
    depends_on=_calibration_and_period,
    outdated_by="the calibration or the period has changed",
    profile_note="fitted by commissioning",
    announce=_announce_commissioning,
    loss="The part that is being recorded is lost, which may be 20 minutes. Finished parts are kept.",
)
ZERO = SetupStep(
    name="zero",
    title="Today's zero",
    button="Zero",
    command="zero",
    purpose="Takes out what has drifted since the detectors were made.",
    minutes=7,
    needs=Needs.RIG,
    run=_zero,
    depends_on=_calibration_and_period,
    outdated_by="the calibration or the period has changed",
    announce=_announce_zero,
    loss="It would have to begin again.",
)
VALVES = SetupStep(
    name="valves",
    title="Valve curves",
    button="Measure the valves",
    command="calibrate --valves",
    purpose="Measures what each valve passes, so that the leaks and clogs that it makes have a known size.",
    minutes=valve_measuring.MINUTES_EACH,
    needs=Needs.RIG,
    run=_measure_valves,
    depends_on=lambda profile: [valve and _stated(valve) for valve in profile.channels.valves],
    outdated_by="the valves' wiring has changed",
    profile_note="valves measured",
    announce=_announce_valves,
    period_s=valve_measuring.PERIOD_S,
    loss="The valve that is being measured would have to begin again. Finished ones are kept.",
    injects_faults=True,
    is_optional=True,
)

STEPS = {step.name: step for step in (WIRING, WATCHDOG, CALIBRATION, COMMISSIONING, ZERO, VALVES)}
"""In the order in which to do them."""
