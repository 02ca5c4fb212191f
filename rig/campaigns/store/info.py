"""campaign.json, which says what a campaign is, and so what may not change when it is resumed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator

from designs.design import Design, storable
from designs.detector import has_memory, promises, window_of
from designs.files import FORMAT, Format, json_text, read_document, validate, write_text
from models.base import Schema
from models.notices import the_detector
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.plan import Plan, load_plan
from rig.campaigns.trial_order import TrialOrder
from rig.faults.signal_fault import own_kinds
from rig.fingerprints import fingerprint
from rig.loop.controller import BUILT_IN, PIController
from rig.runs.run import RunInfo

INFO_FILE = "campaign.json"
MODES = {"batch": "simulated", "recording": "recording", "modbus": None}
"""Each backend's mode, with how its faults are made. None leaves that to each case."""
GROWING_KEYS = {"repeats", "fault", "search", "setpoint", "noise", "mismatch"}
_FREE_FACTS = {"on_delay", "has_memory", "guaranteed_far"}  # of a detector, which earlier formats kept otherwise
_FREE_KEYS = {
    *("format", "designs", "profile", "extends", "notify_every_s", "retries"),
    *("most_hours", "precision", "equal_alarms_per_hour"),
}


class DetectorInfo(Schema):
    """What the statistics need of a detector, which may be a user's object that is no longer at hand."""

    name: str
    window: int = Field(ge=1)
    far_limit: float | None
    guaranteed_far: float | None
    on_delay: int | None = Field(default=None, ge=1, description="absent if begun before detections were counted")
    has_memory: bool = False


class Recorded(Schema):
    """One run that faults were laid over. `stretches` are the lengths of its healthy parts that hold a whole trial."""

    name: str
    checksum: int
    stretches: list[Annotated[int, Field(ge=1, le=2**31)]]


class CampaignInfo(Schema):
    """The content of campaign.json. `plan` is as it was given, and `earlier_plans` are those that it extends."""

    format: Format = FORMAT
    mode: str
    plan: Plan
    detectors: list[DetectorInfo] = Field(min_length=1)
    controller: str = Field(description="the first controller's class")
    controllers: list[str] = Field(default=[], description="their names; absent before there could be several")
    setup: RunInfo
    keep_data: bool = False
    earlier_plans: list[Plan] = Field(default=[])
    recordings: list[Recorded] = Field(default=[])
    healthy_controls: bool = False
    fingerprints: dict[str, str] = Field(default={}, description="of the user's own code")
    rescored_trials: int | None = Field(default=None, description="of a search whose sizes another design chose")

    @field_validator("mode")
    @classmethod
    def _known_mode(cls, mode: str) -> str:
        if mode not in MODES:
            raise ValueError(f"must be one of {', '.join(MODES)}")
        return mode

    @field_validator("plan", "earlier_plans", mode="before")
    @classmethod
    def _upgraded(cls, plan: Any) -> Any:
        """Upgrade a plan from before format 4: drop any program that it names, and keep its search by hit or miss."""
        if isinstance(plan, list):
            return list(map(cls._upgraded, plan))
        match plan:
            case {"search": dict(search)}:
                return plan | {"notify": [], "search": {"method": "hit-miss"} | search}
        return plan | {"notify": []} if isinstance(plan, dict) else plan

    @classmethod
    def new(
        cls, plan: Plan, experiment: Experiment, mode: str, setup: RunInfo, recordings: Sequence[Recorded] = ()
    ) -> Self:
        detector_infos = []
        for each, timing in zip(experiment.detectors, experiment.timings, strict=True):
            limit, guaranteed = promises(each)
            detector_infos.append(
                DetectorInfo(
                    name=each.name,
                    window=window_of(each),
                    far_limit=limit,
                    guaranteed_far=guaranteed,
                    on_delay=timing.on_delay,
                    has_memory=has_memory(each),
                )
            )
        first = next(iter(experiment.controllers.values()))
        return cls(
            mode=mode,
            plan=plan,
            detectors=detector_infos,
            controller=BUILT_IN if first is None or type(first) is PIController else type(first).__name__,
            controllers=list(experiment.controllers),
            setup=setup.model_copy(update={"designs": storable(experiment.detectors)}),
            keep_data=experiment.keep_data,
            earlier_plans=[load_plan(path) for path in plan.extends],
            recordings=list(recordings),
            healthy_controls=experiment.trial_order.healthy_controls,
            fingerprints=_fingerprints(experiment),
        )

    def rescored(self, experiment: Experiment, trials: int) -> Self:
        """Return the description of the same trials, as the experiment's detectors judge them."""
        search = self.plan.search and self.plan.search.model_copy(update={"design": None})
        plan = self.plan.model_copy(update={"designs": [], "extends": [], "search": search})
        new = self.new(plan, experiment, self.mode, self.setup, self.recordings)
        old_detectors = {the_detector(each.name) for each in self.detectors}
        others = {name: digest for name, digest in self.fingerprints.items() if name not in old_detectors}
        kept = {"controller": self.controller, "earlier_plans": self.earlier_plans}
        changes = {"fingerprints": new.fingerprints | others, "rescored_trials": trials if search else None}
        return new.model_copy(update=kept | changes)

    @property
    def controller_names(self) -> list[str]:
        return self.controllers or [self.controller]

    @property
    def counts_detections(self) -> bool:
        return all(each.on_delay for each in self.detectors)

    @property
    def has_one_plant(self) -> bool:
        """Whether its trials follow each other on the same water, and so share the sensors' slow drift."""
        return self.mode == "modbus" and (self.plan.keep_plant or self.setup.apparatus.kind != "emulator")

    def made(self, case: Case) -> str:
        """Return how the faults of that case's trials come about."""
        return MODES[self.mode] or case.by

    def in_samples(self, plan: Plan) -> Plan:
        return plan.in_samples(self.setup.period_s, max(each.window for each in self.detectors))

    def identity(self) -> dict[str, Any]:
        """Return what must not change across a resume. Paths and the port may, since folders and adapters move."""
        setup = self.setup
        fixed = self.in_samples(self.plan).model_dump(exclude=_FREE_KEYS | GROWING_KEYS)
        return {
            "the way of running it (batch, recording, emulator or hardware)": (self.mode, setup.apparatus.kind),
            "the plan's designs": (
                [each.model_dump(exclude=_FREE_FACTS) for each in self.detectors],
                setup.designs,
            ),
            **{f"the plan's {key}": value for key, value in fixed.items()},
            "the profile": setup.profile,
            "the controller": (self.controller, len(self.controller_names)),
            **({"the controller's name": self.controllers} if self.controllers else {}),
            "the recording": [each.checksum for each in self.recordings],
        }

    def experiment(self) -> Experiment:
        """Return its experiment, without the detectors, and before a search has chosen any trial."""
        plans = map(self.in_samples, [*self.earlier_plans, self.plan])
        trial_order = TrialOrder.of(*plans, controllers=self.controllers, healthy_controls=self.healthy_controls)
        controllers = dict.fromkeys(self.controller_names)
        return Experiment(trial_order, self.setup.profile, (), controllers, self.setup.period_s, self.keep_data)


def read_info(folder: Path) -> CampaignInfo:
    return validate(CampaignInfo, read_document(folder / INFO_FILE, "JSON"), folder / INFO_FILE)


def save_info(folder: Path, info: CampaignInfo) -> None:
    write_text(folder / INFO_FILE, json_text(info.model_dump(mode="json")), overwrite=True)


def _fingerprints(experiment: Experiment) -> dict[str, str]:
    """Return one for each detector, controller and kind of fault that the folder cannot hold whole."""
    own: dict[str, object] = {
        the_detector(each.name): each for each in experiment.detectors if not (type(each) is Design and each.runnable)
    }
    own |= {f'the controller "{name}"': each for name, each in experiment.controllers.items() if each is not None}
    kinds = {type(fault) for case in experiment.cases for fault, _ in case.faults}
    own |= {f'the fault "{name}"': kind for name, kind in own_kinds().items() if kind in kinds}
    return {name: fingerprint(each) for name, each in own.items()}
