"""A fault detector with a guaranteed false-alarm rate, for any plant that is linear near its operating point."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from designs.files import FORMAT, Format, PathLike, json_text, read_document, validate, write_text
from designs.general import checks, fitting, residuals
from designs.general.ambiguity import check_far
from designs.general.checks import Audit, Check
from designs.general.plant_data import PlantData, discrete_system, samples_of
from designs.general.sequential import SequentialTest, Sums, check_alarms_per_day, independence_check
from designs.general.slow_data import FEWEST_EFFECTIVE_ROWS, more_rows_needed
from designs.general.statistic import METHODS, Knobs, Matrix, Statistic
from models.base import Array, InputError, Schema, finite_array
from models.parity import MAX_WINDOW
from models.systems import LinearSystem

OFFSETS = "offsets"
FEWEST_WINDOWS = 12
ONE_RUN = (
    "It was calibrated within one run. Runs of a real plant often differ more than the parts of one do, so the "
    "guarantee may not carry over to another; give several runs."
)


class MonitorScore(NamedTuple):
    """A monitor's score. Rates are None if no window counted, and `suspect` is the signal named most often."""

    far: float | None
    fdr: float | None
    delay_samples: int | None
    suspect: str | None


class LinearMonitor(Schema):
    """Watches a plant's outputs and inputs. J is the largest of its statistics, and J > 1 is an alarm.

    `signals` names the outputs and then the inputs. `notes` say what the `guaranteed` limit on the FAR rests on.
    """

    format: Format = FORMAT
    signals: list[str] = Field(min_length=1)
    outputs: int = Field(ge=1)
    scheme: str
    window: int = Field(ge=1, le=MAX_WINDOW)
    period_s: float | None = Field(gt=0)
    far_limit: float = Field(gt=0, lt=1)
    guaranteed: bool
    notes: list[str]
    training_samples: int = Field(ge=1)
    matrix: Matrix
    mean: list[float]
    statistics: list[Statistic] = Field(min_length=1)
    sequential: SequentialTest | None = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        size = len(self.mean)
        fits = finite_array("matrix", self.matrix, 2).shape == (size, self.window * len(self.signals))
        widths = {finite_array("P", each.projection or each.P, 2).shape[1] for each in self.statistics}
        if not fits or widths != {size} or (self.sequential and not self.period_s):
            raise ValueError("matrix: does not fit the rest; make the monitor again")
        _ = self._sums, [each.noise() for each in self.statistics]  # each checks itself
        return self

    def __repr__(self) -> str:
        return f"<LinearMonitor: {self.scheme} on {len(self.signals)} signals, window {self.window}>"

    __str__ = __repr__

    @classmethod
    def fit(
        cls,
        runs: Sequence[Sequence[Any]],
        system: Any = None,
        window: int = 12,
        far: float = 0.05,
        *,
        scheme: str = OFFSETS,
        fault: str | ArrayLike | None = None,
        residual: str = "parity",
        names: Sequence[str] | None = None,
        period_s: float | None = None,
        alarms_per_day: float | None = None,
        alpha: float | None = None,
        gamma1: float | None = None,
        gamma2: float | None = None,
        box_factor: float | None = None,
        seed: int = 0,
    ) -> Self:
        """Calibrate on healthy runs, each (outputs, inputs) with a row for each sample. Inputs may be None.

        With a `system` it uses the "parity" or "observer" `residual`, and with none it identifies a predictor.
        By default it watches for an offset on any one signal. A `scheme` of the paper needs a `fault`: a signal's name,
        a direction with an entry for each signal, or the B_f and D_f of a `LinearSystem`.
        With `alarms_per_day` it is a sequential test, which needs `period_s`.
        """
        check_far(far)
        check_alarms_per_day(alarms_per_day)
        if not (isinstance(window, int | np.integer) and 1 <= window <= MAX_WINDOW):
            raise InputError(f"window is {window}; give 1 to {MAX_WINDOW} samples")
        data = PlantData.of(runs, names, period_s)
        plant, period_s = (None, data.period_s) if system is None else discrete_system(system, data)
        if alarms_per_day and not period_s:
            raise InputError("alarms_per_day needs the period between samples; give period_s")
        data.check_variation(FEWEST_WINDOWS * window, with_inputs=plant is None)
        knobs = Knobs(alpha, gamma1, gamma2, box_factor)
        scheme = next((name for name in (OFFSETS, *METHODS) if name.lower() == scheme.lower()), scheme)
        fit = fitting.residual_fitter(data, plant, residual, int(window), brief=scheme == OFFSETS)
        if scheme in METHODS:
            METHODS[scheme].check(knobs)
            found = fitting.for_fault(data, fit, far, METHODS[scheme], _effects(fault, plant, data), knobs, seed)
        elif scheme == OFFSETS and fault is None and knobs == Knobs():
            found = fitting.for_offsets(data, fit, far)
        else:
            raise InputError(
                f"scheme '{scheme}': for a fault or the paper's settings, choose from {', '.join(METHODS)}"
            )
        doubt = _why_not_guaranteed(scheme, found)
        across = f"It was calibrated across {len(data.runs)} runs, each of which was left out in turn."
        unseen = [
            name for name in data.signals if scheme == OFFSETS and name not in [e.label for e in found.statistics]
        ]
        notes = [doubt, across if len(data.runs) > 1 else ONE_RUN]
        notes += [f"An offset on {name} does not show in the residual." for name in unseen]
        return cls(
            signals=data.signals,
            outputs=data.outputs,
            scheme=scheme,
            window=found.fitted.matrix.shape[1] // len(data.signals),
            period_s=period_s,
            far_limit=far,
            guaranteed=not doubt,
            notes=list(filter(None, notes)),
            training_samples=len(found.fitted.centred),
            matrix=found.fitted.matrix.tolist(),
            mean=found.fitted.mean.tolist(),
            statistics=found.statistics,
            sequential=SequentialTest(alarms_per_day=alarms_per_day, guaranteed=not doubt) if alarms_per_day else None,
        )

    @property
    def objective(self) -> float | None:
        """What a scheme of the paper maximised: ρ₁ for DR1, and ρ₂ for DR2."""
        return self.statistics[0].objective

    @property
    def _sums(self) -> Sums | None:
        if self.sequential is None:
            return None
        return self.sequential.sums(self.window * (self.period_s or 0), len(self.statistics))

    def _centred(self, outputs: ArrayLike, inputs: ArrayLike | None) -> Array:
        samples, count = samples_of(outputs, inputs)
        if (count, samples.shape[1]) != (self.outputs, len(self.signals)):
            wanted = f"{self.outputs} outputs and {len(self.signals) - self.outputs} inputs"
            raise InputError(f"there are {count} outputs and {samples.shape[1] - count} inputs; give {wanted}")
        return np.asarray(residuals.applied(np.array(self.matrix), samples) - self.mean)

    def _values(self, centred: Array) -> Array:
        """Return J (windows, statistics). A sequential test judges the windows that do not overlap, and skips gaps."""
        values = np.column_stack([each.value(centred) for each in self.statistics])
        if (test := self._sums) is None or not len(values):
            return values
        sums = [np.zeros(len(self.statistics))]
        for x in values[:: self.window] / [each.largest_mean for each in self.statistics]:
            sums.append(sums[-1] if np.isnan(x).any() else test.after(sums[-1], x))
        held = np.repeat(test.statistic(np.array(sums[1:])), self.window, axis=0)[: len(values)]
        return np.where(np.isnan(values), np.nan, held)

    def statistic(self, outputs: ArrayLike, inputs: ArrayLike | None = None) -> Array:
        """Return J for each full window. Over 1 is an alarm, and a window with a gap gives NaN."""
        return np.asarray(self._values(self._centred(outputs, inputs)).max(axis=1))

    def suspects(self, outputs: ArrayLike, inputs: ArrayLike | None = None) -> list[str | None]:
        """Return, for each full window that alarms, the signal whose offset explains it best. Others give None."""
        centred = self._centred(outputs, inputs)
        if self.scheme != OFFSETS:
            return [None] * len(centred)
        # Without the margins, which differ by signal, this is the likelihood ratio.
        ratios = np.column_stack([each.project(centred)[:, 0] ** 2 / each.S[0][0] for each in self.statistics])
        alarms = self._values(centred).max(axis=1) > 1
        return [
            self.statistics[best].label if alarm else None for best, alarm in zip(ratios.argmax(1), alarms, strict=True)
        ]

    def score(self, outputs: ArrayLike, inputs: ArrayLike | None = None, faulty: ArrayLike = False) -> MonitorScore:
        """Score it on samples that `faulty` labels. A window that spans a fault's end counts in neither rate."""
        J = self.statistic(outputs, inputs)
        labels = np.asarray(faulty, bool)
        if not len(J) or labels.shape not in ((), (len(J) + self.window - 1,)):
            raise InputError(f"give {self.window} samples or more, and one label in faulty for each")
        windows = np.lib.stride_tricks.sliding_window_view(
            np.broadcast_to(labels, len(J) + self.window - 1), self.window
        )
        healthy, during = ~windows.any(axis=1) & ~np.isnan(J), windows[:, -1] & ~np.isnan(J)
        hits = np.flatnonzero(during & (J > 1))
        suspects = self.suspects(outputs, inputs)
        named = [suspects[row] for row in hits]
        return MonitorScore(
            far=float(np.mean(J[healthy] > 1)) if healthy.any() else None,
            fdr=float(np.mean(J[during] > 1)) if during.any() else None,
            delay_samples=int(hits[0] - during.argmax()) if len(hits) else None,
            suspect=max(dict.fromkeys(named), key=named.count, default=None),
        )

    def audit(self, runs: Sequence[Sequence[Any]]) -> Audit:
        """Count its alarms on new healthy runs, and test the limit on each statistic's second moment there."""
        data = PlantData.of(runs, None, self.period_s)
        stretches = [self._centred(run[:, : data.outputs], run[:, data.outputs :]) for run in data.runs]
        J = np.concatenate([self._values(each).max(axis=1) for each in stretches])
        stretches = [each[~np.isnan(each).any(axis=1)] for each in stretches]
        centred = np.concatenate(stretches)
        if len(centred) < (needed := max(checks.FEWEST_WINDOWS * self.window, 4 * len(self.statistics[0].S))):
            raise InputError(f"too few rows to audit: there are {len(centred)} whole windows; give {needed} or more")
        rate = float(np.mean(J[~np.isnan(J)] > 1))
        text = f"{rate:.1%} of these healthy windows alarm, against a tolerance of {self.far_limit:.1%}"
        found = [Check("false alarms", rate <= self.far_limit, rate, self.far_limit, text)]
        if not self.guaranteed:
            found.append(Check("guarantee", False, 0, 0, self.notes[0]))
        level = checks.FALSE_FAILURE / len(self.statistics)
        basis = checks.Calibration(self.window, self.training_samples)
        for statistic in self.statistics:
            own = [checks.moment_check(statistic, statistic.project(centred), len(centred), basis, level)]
            if self.sequential:
                own.append(independence_check([statistic.e_roots(each[:: self.window]) for each in stretches], level))
            found += [Check(f"{e.name} ({statistic.label})", bool(e.passed), e.value, e.limit, e.text) for e in own]
        return Audit(self.scheme, tuple(found))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it as a JSON file."""
        write_text(path, json_text(self.model_dump(mode="json")), overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote."""
        return validate(cls, read_document(path, "JSON"), path)


def _effects(fault: str | ArrayLike | None, plant: LinearSystem | None, data: PlantData) -> Callable[[int], Array]:
    """Return the way to get what the fault adds to a window of any length."""
    if fault is None:
        if plant is None or not plant.B_f.size:
            raise InputError("a scheme of the paper needs a fault; name a signal, or give the system a B_f or D_f")
        return lambda rows: residuals.fault_effects(plant, rows)
    if isinstance(fault, str) and fault not in data.signals:
        raise InputError(f"fault '{fault}' is no signal; choose from {', '.join(data.signals)}")
    given = np.equal(data.signals, fault) if isinstance(fault, str) else np.asarray(fault)
    direction = finite_array("fault", given.reshape(len(np.atleast_1d(given)), -1), 2)
    if len(direction) not in (data.outputs, len(data.signals)):
        raise InputError(f"fault has {len(direction)} entries; give one for each output, or for each signal")
    direction = np.pad(direction, ((0, len(data.signals) - len(direction)), (0, 0)))
    return lambda rows: np.kron(np.eye(rows), direction)


def _why_not_guaranteed(scheme: str, found: fitting.Calibrated) -> str | None:
    if scheme in METHODS and METHODS[scheme].metric is None:
        return f"{scheme} assumes Gaussian noise, and has no guarantee."
    if found.effective_rows >= 2 * FEWEST_EFFECTIVE_ROWS:
        return None
    more = more_rows_needed(len(found.fitted.centred), found.effective_rows / 2)
    return (
        f"It has no guarantee: its residuals change so slowly that they are worth only {found.effective_rows:.0f} "
        f"independent rows. Record about {more:,} more."
    )
