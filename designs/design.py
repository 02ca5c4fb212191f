"""A finished detector with its assumptions and provenance, and its JSON file."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from pydantic import Field, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from designs.apparatus import Apparatus
from designs.design_checks import guarantee_checks, noise_checks
from designs.diagnosis import Candidate, Diagnoser
from designs.diagnosis.record import HealthyModel
from designs.files import FORMAT, Format, PathLike, json_text, read_document, validate, write_text
from designs.general.checks import Check
from designs.general.sequential import SequentialTest, Sums
from designs.general.statistic import Statistic
from designs.protocols import Verdicts, ZeroOccasion
from designs.residuals import Frame, Generator, Residual
from designs.residuals.base import check_shape
from designs.zeroing import zeroed
from models.base import Array, InputError, Schema
from models.notices import Notice
from models.series import Series

STORED = Path(__file__).parent / "stored"
AWAY_CM = 3.0


class Training(Schema):
    apparatus: Apparatus
    sources: list[str]
    samples: int = Field(ge=1, description="residuals behind S, γ₁, γ₂ and the box")
    seed: int
    lowest_cm: tuple[float, float, float]
    highest_cm: tuple[float, float, float]
    zeroed_on: list[str] = Field(default=[])


class Design(Schema):
    """A stored detector. J is the largest of its statistics, and J > 1 is an alarm."""

    format: Format = FORMAT
    name: str = Field(min_length=1, max_length=200)
    scheme: str
    period_s: float = Field(gt=0)
    sensors: list[str]
    window: int = Field(ge=2)
    far_limit: float = Field(gt=0, lt=1)
    guaranteed_far: float | None = Field(ge=0, le=1, description="the whole bound; None if there is none")
    smallest_leak_cm3s: tuple[float | None, float | None, float | None]
    training: Training
    residual: Residual
    mean: list[float]
    statistics: list[Statistic] = Field(min_length=1, max_length=3)
    sequential: SequentialTest | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _loaded(cls, content: Any, validate: ModelWrapValidatorHandler["Design"]) -> "Design":
        """Choose the class. Before format 4, `guaranteed_far` left out the share outside the box."""
        if not isinstance(content, dict):
            return validate(content)
        if content.get("sequential") is not None and cls is Design:
            return SequentialDesign.model_validate(content)
        design = validate(content)
        if content.get("format", FORMAT) < 4 and design.guaranteed_far is not None and design.outside_box_far:
            return design.model_copy(update={"guaranteed_far": min(design.guaranteed_far + design.outside_box_far, 1)})
        return design

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if self.window > self.residual.LONGEST_WINDOW:
            raise ValueError(f"window: {self.window} is over the limit of {self.residual.LONGEST_WINDOW} samples")
        size = len(self.generator.matrix)
        check_shape("mean", [self.mean], 1, size)
        for statistic in self.statistics:
            dimension = (
                size if statistic.projection is None else check_shape("projection", statistic.projection, None, size)
            )
            check_shape("S", statistic.S, dimension, dimension)
            check_shape("P", statistic.P, None, dimension)
            statistic.noise()
            if statistic.beta is not None:
                check_shape("beta", [statistic.beta], 1, len(statistic.box or ()))
            if (statistic.tank is not None or len(self.statistics) > 1) and not (
                statistic.tank and dimension == len(statistic.P) == 1 and statistic.P[0][0] > 0
            ):
                raise ValueError(f"statistic '{statistic.label}' must name a tank and have a positive 1 × 1 P")
        _ = self.sums  # which checks the rate
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.model_dump() == other.model_dump()  # ignores the cached arrays

    def __repr__(self) -> str:
        return f"<Design {self.name!r}: {self.scheme} on {self.residual.kind}, {self.window} × {self.period_s:g} s>"

    __str__ = __repr__

    @property
    def runnable(self) -> bool:
        """Whether it can judge samples. One read from a file cannot, if it needs its author's own residual."""
        return self.residual.runnable

    @property
    def linear(self) -> bool:
        """Whether the residual holds only near one operating point."""
        return self.residual.LINEAR

    @property
    def outside_box_far(self) -> float:
        """The part of `guaranteed_far` that is for noise which leaves the box. It is 0 with no box."""
        return sum(each.share_outside_box(self.training.samples / self.window) for each in self.statistics)

    @property
    def objective(self) -> float | None:
        """What a scheme of the paper maximised: ρ₁ for DR1, and ρ₂ for DR2. None for any other."""
        return self.statistics[0].objective

    @property
    def alarms_per_day(self) -> float | None:
        """The most false alarms that a sequential design is made to raise. None for any other."""
        return self.sequential.alarms_per_day if self.sequential else None

    @property
    def is_guaranteed(self) -> bool:
        return self.sequential.guaranteed if self.sequential else self.guaranteed_far is not None

    def without_guarantee(self) -> Self:
        sequential = self.sequential and self.sequential.model_copy(update={"guaranteed": False})
        return self.model_copy(update={"guaranteed_far": None, "sequential": sequential})

    @property
    def sums(self) -> Sums | None:
        return self.sequential.sums(self.window * self.period_s, len(self.statistics)) if self.sequential else None

    @property
    def frame(self) -> Frame:
        """Its sensors, window and period together."""
        return Frame(self.sensors, self.window, self.period_s)

    @cached_property
    def generator(self) -> Generator:
        """What turns windows of levels and flows into its residual."""
        return self.residual.generator(self.frame)

    @cached_property
    def judged_generator(self) -> Generator:
        """The one that its verdicts use. A sequential test allows more for the model's error, which lasts."""
        return self.generator.allowing_lasting_error() if self.sequential else self.generator

    @cached_property
    def _filter(self) -> tuple[Array, Array, Array, Array]:
        """The rows and offsets that take a window's features straight to Pξ, and each row's tank and gain."""
        to_xi = np.eye(len(self.mean))
        rows = np.vstack([np.array(each.P) @ each.project(to_xi).T for each in self.statistics])
        tanks = np.array([each.tank or 0 for each in self.statistics], np.int8)
        gains = np.array([each.P[0][0] for each in self.statistics])
        return rows @ self.generator.matrix, rows @ (self.generator.offset + self.mean), tanks, gains

    def _evidence(self, levels: Array, flows: Array) -> tuple[Array, Array]:
        """Return each row of Pξ for every full window: less what the model cannot tell, and in cm³/s times its gain."""
        rows, offset, tanks, _ = self._filter
        values, doubts, scales_cm3s = self.judged_generator.features(levels, flows)
        # Unlike a matrix product, vecdot rounds alike for one window and for many, so replay is exact.
        scaled = np.vecdot(values[..., None, :], rows) - offset
        if not tanks[0]:
            return scaled, scaled
        evidence = np.abs(scaled)
        if doubts is not None:  # this only lowers J, so the guarantee stands
            evidence = np.maximum(evidence - np.vecdot(doubts[..., None, :], np.abs(rows)), 0.0)
        return evidence, scaled if scales_cm3s is None else scaled * scales_cm3s[..., tanks - 1]

    def verdicts(self, levels: Array, flows: Array) -> Verdicts:
        """Judge every full window of levels (..., n, 3) and flows (..., n, 2), each on its own."""
        _, _, tanks, gains = self._filter
        evidence, scaled = self._evidence(levels, flows)
        if not tanks[0]:
            return Verdicts.unlocated(np.vecdot(scaled, scaled))
        best = evidence[..., 0]
        signed = scaled[..., 0]
        index = np.zeros(scaled.shape[:-1], np.intp)
        for other in range(1, len(tanks)):
            larger = evidence[..., other] > best
            best = np.maximum(evidence[..., other], best)
            index = np.where(larger, other, index)
            signed = np.where(larger, scaled[..., other], signed)
        return Verdicts(best * best, tanks[index], signed / gains[index])

    def statistic(self, levels: Array, flows: Array) -> Array:
        """Return J for windows of levels (..., window, 3) and flows (..., window, 2)."""
        return self.verdicts(levels, flows).J[..., -1]

    @cached_property
    def diagnoser(self) -> Diagnoser | None:
        """What diagnoses its alarms. None unless the residual is a water balance."""
        if (model := self.residual.balance_model()) is None:
            return None
        by_tank = {each.tank: each for each in self.statistics}
        widest = max(self.statistics, key=lambda each: each.gamma2 * each.S[0][0])  # for a tank that is not watched
        three = [by_tank.get(tank, widest) for tank in (1, 2, 3)]
        sigma = model.noise_scales_cm3s * np.sqrt([each.gamma2 * each.S[0][0] for each in three])
        rig = HealthyModel(
            model.plant, widest.gamma2 * model.covariance, sigma, self.window, self.period_s, model.curves_cm
        )
        return Diagnoser(rig, model.typical_scales_cm3s / [each.P[0][0] for each in three])

    @property
    def names_tanks(self) -> bool:
        """Whether its verdicts give a tank and a flow."""
        return self.statistics[0].tank is not None

    @property
    def names_faults(self) -> bool:
        """Whether it can `diagnose`."""
        return self.diagnoser is not None

    def diagnose(self, levels: Array, flows: Array, alarm_row: int) -> tuple[Candidate, ...]:
        """The faults that fit levels (n, 3) and flows (n, 2), best first; none if no fault or pair does."""
        if self.diagnoser is None:
            raise InputError(f"design {self.name} names no faults; use the scheme leak with all three sensors")
        return self.diagnoser.candidates(levels, flows, alarm_row)

    def guarantee_checks(self) -> list[Check]:
        """Its bound recomputed from P, and tried on the worst noise that it allows."""
        return list(guarantee_checks(self))

    def assumption_checks(self, healthy: Sequence[Series]) -> list[Check]:
        """Test the second moment, the mean, the box and the single peak on healthy runs."""
        return noise_checks(self, healthy)

    @property
    def can_zero(self) -> bool:
        """Whether it has a fitted model that can be `zeroed`."""
        return self.residual.FITTED

    def zeroed(self, healthy: Sequence[Series], occasion: ZeroOccasion) -> "Design":
        """A sharp copy for today. It refuses a shift that drift cannot explain."""
        return zeroed(self, healthy, *occasion)

    @property
    def drifted(self) -> list[str]:
        """What its zero found to have drifted, and by how much. Empty if it was not zeroed."""
        return list(getattr(self.residual, "drifted", ()))

    def caution(self, apparatus: Apparatus) -> str | None:
        """Why the design should not be trusted on `apparatus`, if it should not."""
        if reason := self.foreign(apparatus):
            return f"{reason}, so the FAR guarantee does not hold here; design from this apparatus's own data"
        return self.outdated(apparatus)

    def covers(self, levels: Array) -> Array:
        """Return whether levels (..., 3) are near those that the design was calibrated at."""
        low = np.array(self.training.lowest_cm)
        high = np.array(self.training.highest_cm)
        return np.asarray(np.all((levels >= low - AWAY_CM) & (levels <= high + AWAY_CM), axis=-1))

    def foreign(self, apparatus: Apparatus) -> str | None:
        """Why the guarantee does not carry over to `apparatus`, if it does not."""
        own = self.training.apparatus
        if own.kind != apparatus.kind or (own.kind != "emulator" and own.name != apparatus.name):
            return f"calibrated on {own}, not on {apparatus}"
        if own.fingerprint != apparatus.fingerprint:
            change = {"emulator": "with another plant or calibration", "imported": "from another folder"}
            return f"calibrated on {own} {change.get(own.kind, 'with another calibration')}"
        if own.port != apparatus.port:
            return f"calibrated on the rig at {own.port}, which may not be the one at {apparatus.port}"
        return None

    def outdated(self, apparatus: Apparatus) -> str | None:
        """What to do if the design was made or zeroed on another day, and does not allow for drift."""
        made = self.training.apparatus.day
        if made == apparatus.day or (apparatus.kind != "emulator" and not (made and apparatus.day)):
            return None
        return self.residual.drift_caution(made or "day 0")

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it as a JSON file, which `load_design` reads."""
        write_text(path, json_text(self.model_dump(mode="json")), overwrite)


class SequentialDesign(Design):
    """A design with memory. It judges each window once, adds up the evidence, and holds its verdict until the next."""

    def start(self, levels: Array, flows: Array, period_s: float) -> None:
        shape = levels.shape[:-1]
        quiet = Verdicts(np.zeros(shape), np.zeros(shape, np.int8), np.full(shape, np.nan))
        self.__dict__["_state"] = [np.concatenate([levels, flows], axis=-1)], np.zeros(1), quiet

    def step(self, levels: Array, flows: Array) -> Verdicts:
        rows, sums, verdicts = self.__dict__["_state"]
        rows.append(np.concatenate([levels, flows], axis=-1))
        if len(rows) == self.window:
            window = np.stack(rows, axis=-2)
            sums, verdicts = self._after(sums, window[..., :3], window[..., 3:])
            self.__dict__["_state"] = [], sums, verdicts
        return cast(Verdicts, verdicts)

    def _after(self, sums: Array, levels: Array, flows: Array) -> tuple[Array, Verdicts]:
        _, _, tanks, gains = self._filter
        test = cast(Sums, self.sums)
        evidence, scaled = (part[..., 0, :] for part in self._evidence(levels, flows))
        values = evidence**2 if tanks[0] else np.vecdot(evidence, evidence)[..., None]
        sums = test.after(sums, values / [each.largest_mean for each in self.statistics])
        J = np.asarray(test.statistic(sums.max(axis=-1)))
        if not tanks[0]:
            return sums, Verdicts.unlocated(J)
        best = sums.argmax(axis=-1)
        return sums, Verdicts(J, tanks[best], np.take_along_axis(scaled / gains, best[..., None], -1)[..., 0])


def storable(detectors: Iterable[object]) -> list[Design]:
    """Return the detectors that a file can hold. Any other is code, which no run or campaign keeps."""
    return [each for each in detectors if isinstance(each, Design)]


def load_design(source: PathLike) -> Design:
    """Read a design file, or the stored design of a scheme given by name."""
    stored = {file.stem.lower(): file for file in sorted(STORED.glob("*.json"))}
    path = stored.get(str(source).lower(), source)
    if not Path(path).exists():
        if ".py:" in str(source):
            problem = f"design '{source}': a plan or a file never loads code"
            raise InputError(Notice("code-in-file", problem, "give the detector itself instead"))
        names = ", ".join(file.stem for file in stored.values())
        raise InputError(f"design '{source}' is neither a file nor a stored design ({names})")
    design = validate(Design, read_document(path, "JSON"), path)
    if not design.runnable:
        raise InputError(f"{path}: its residual is Python code, which a file cannot hold; make it again in your script")
    return design
