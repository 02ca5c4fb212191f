"""Checks the runs and the system that a user gives for any plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from designs.general.ambiguity import MAX_DIMENSION
from models.base import Array, InputError, finite_array
from models.systems import LinearSystem, zero_order_hold


def samples_of(outputs: ArrayLike, inputs: ArrayLike | None) -> tuple[Array, int]:
    """Return the samples (n, outputs + inputs), and the number of outputs. NaN marks a gap."""
    parts: list[Array] = []
    for name, given in (("outputs", outputs), ("inputs", inputs)):
        try:
            values = np.zeros((len(parts[0]), 0)) if parts and given is None else np.asarray(given, float)
        except (ValueError, TypeError):
            raise InputError(f"{name} are not a table of numbers; give an array with a row for each sample") from None
        if values.ndim not in (1, 2) or np.isinf(values).any():
            raise InputError(f"{name} have shape {values.shape}, or an infinite value; give a row for each sample")
        parts.append(values[:, None] if values.ndim == 1 else values)
    if len(parts[0]) != len(parts[1]):
        raise InputError(f"outputs have {len(parts[0])} rows and inputs {len(parts[1])}; give a row for each sample")
    return np.hstack(parts), parts[0].shape[1]


@dataclass(frozen=True, eq=False)
class PlantData:
    runs: list[Array]
    outputs: int
    signals: list[str]
    period_s: float | None

    @classmethod
    def of(cls, runs: Sequence[Sequence[Any]], names: Sequence[str] | None, period_s: float | None) -> Self:
        is_listed = isinstance(runs, list | tuple) and all(isinstance(run, list | tuple) for run in runs)
        if not (is_listed and runs and all(len(run) in (2, 3) for run in runs)):
            raise InputError("runs must be a list of (outputs, inputs), or of (outputs, inputs, period_s)")
        periods = [each for each in (period_s, *(run[2] for run in runs if len(run) == 3)) if each is not None]
        if periods and not (min(periods) > 0 and math.isclose(min(periods), max(periods), rel_tol=0.02)):
            raise InputError(f"the runs have periods from {min(periods):g} to {max(periods):g} s; resample them to one")
        tables = [samples_of(run[0], run[1]) for run in runs]
        first, outputs = tables[0]
        inputs = first.shape[1] - outputs
        if not 0 < outputs <= first.shape[1] <= MAX_DIMENSION:
            raise InputError(
                f"there are {first.shape[1]} signals; give 1 to {MAX_DIMENSION}, with a row for each sample"
            )
        for number, (samples, own) in enumerate(tables, 1):
            if (own, samples.shape[1] - own) != (outputs, inputs):
                raise InputError(
                    f"run {number} has other columns than the first's {outputs} outputs and {inputs} inputs"
                )
        signals = [f"y{n + 1}" for n in range(outputs)] + [f"u{n + 1}" for n in range(inputs)]
        if names is not None and len(names) != len(signals):
            raise InputError(
                f"names has {len(names)} entries; give {len(signals)}, for the outputs and then the inputs"
            )
        return cls([each for each, _ in tables], outputs, list(names or signals), periods[0] if periods else None)

    def check_variation(self, least_rows: int, with_inputs: bool) -> None:
        """Refuse too few rows, and columns that tell nothing of their own."""
        rows = np.concatenate(self.runs)
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < least_rows:
            raise InputError(f"too few rows: there are {len(rows)}, and {least_rows} are needed; record more")
        for name, spread in zip(
            self.signals, np.ptp(rows[:, : None if with_inputs else self.outputs], axis=0), strict=False
        ):
            if not spread:
                raise InputError(f"{name} is constant; leave it out, or record a run in which it varies")
        measured = rows[:, : self.outputs]
        _, singular, axes = np.linalg.svd(
            (measured - measured.mean(axis=0)) / measured.std(axis=0), full_matrices=False
        )
        if singular[-1] < 1e-7 * singular[0]:
            tied = [name for name, weight in zip(self.signals, axes[-1], strict=False) if abs(weight) > 1e-4]
            raise InputError(f"{', '.join(tied[:10])} are collinear, so one follows from the rest; leave one out")


def discrete_system(given: Any, data: PlantData) -> tuple[LinearSystem, float | None]:
    """Return the system in discrete time, and the period.

    It may be a `LinearSystem`, an object of python-control or scipy, or (A, B, C, D) with an optional dt as a fifth.
    Matrices alone are discrete. A dt of 0, or scipy's None, is continuous.
    """
    period_s = data.period_s
    if hasattr(given, "to_ss"):
        given = given.to_ss()
    if isinstance(given, LinearSystem):
        system = given
    else:
        parts = [getattr(given, name) for name in ("A", "B", "C", "D", "dt")] if hasattr(given, "A") else given
        if not isinstance(parts, list | tuple) or len(parts) not in (3, 4, 5):
            raise InputError("system must be (A, B, C, D), a LinearSystem, or a state-space object of control or scipy")
        A, B, C = parts[:3]
        D, dt = parts[3] if len(parts) > 3 else None, parts[4] if len(parts) > 4 else True
        system = LinearSystem(
            A, B, C, None if D is None or not finite_array("D", np.atleast_2d(D), 2).any() else np.atleast_2d(D)
        )
        if not dt:
            if period_s is None:
                raise InputError("the system is continuous, so the period between samples is needed; give period_s")
            system = LinearSystem(*zero_order_hold(system.A, system.B, period_s), system.C, system.D)
        elif dt is not True:
            if period_s and not math.isclose(dt, period_s, rel_tol=0.02):
                raise InputError(f"the system has a period of {dt:g} s and the runs {period_s:g} s; make them agree")
            period_s = float(dt)
    if system.D.shape != (shape := (data.outputs, len(data.signals) - data.outputs)):
        raise InputError(
            "the system has {} outputs and {} inputs, and the runs have {} and {}; make them agree".format(
                *system.D.shape, *shape
            )
        )
    return system, period_s
