"""A valve's curve, from the water balance of a run in which it went to several positions and back. No I/O.

Each visit changes one tank's balance at once, while the model's errors follow the levels and the pump. Both are
fitted together, so the profile need not have been fitted. Only the tank's area and its sensor's scale are trusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from models.balance import balance_residual
from models.base import Array
from models.plant import Plant, signed_root
from rig.profiles.valves import LEAK_VALVES

SMOOTHING_S = 10.0  # quicker than this the sensors' noise is the larger, and slower the pumps'
LARGE_CM3S = 15.0  # above this, what passes while a valve travels stands out of the noise
ERROR_MARGIN = 1.3  # the smoothed noise is not quite white, so least squares understates its errors
LEAST_ERROR_CM3S = 0.02
BEND = 1.0  # the usual change of slope from one point of a curve to the next, in full flows
# How wrong a model that has not been fitted may be, in cm³/s for each unit of what it follows.
DOUBT_PER_CM = 0.15
DOUBT_PER_CM3S = 0.2
DOUBT_OF_CURVATURE = 0.002
USUAL_NOISE_CM3S = 2.0  # of the smoothed balance; it only weighs those doubts


class Visit(NamedTuple):
    """A valve's stay at `position`, in the samples from `first` to before `last`."""

    position: float
    first: int
    last: int


class Flows(NamedTuple):
    """The cm³/s that a leak let out, or a pipe held back, at each visit under `head_cm`, with standard errors."""

    positions: Array
    cm3s: Array
    errors_cm3s: Array
    head_cm: float


def witness_tank(index: int) -> int:
    """The index of the tank whose balance shows that valve best. Tank 3 has no pump to disturb it."""
    return (0, 1, 2, 2, 2, 1)[index]


def heads_cm(plant: Plant, index: int, readings: Array) -> Array:
    """The head across that valve, at readings (..., 3)."""
    h1, h2, h3 = np.moveaxis(plant.true_levels(readings), -1, 0)
    return np.asarray((h1, h2, h3, h1 - h3, h3 - h2, h2)[index])


def _shape(plant: Plant, index: int, heads: Array, head_cm: float) -> Array:
    """The witness's balance for each cm³/s at `head_cm`."""
    if index < len(LEAK_VALVES):
        return np.asarray(signed_root(heads) / signed_root(head_cm))
    law = plant.flow_law
    sign, flow = ((1, law.pipe), (-1, law.pipe), (-1, law.outlet))[index - len(LEAK_VALVES)]
    return np.asarray(sign * flow(heads) / flow(head_cm))


def visit_flows(
    plant: Plant,
    index: int,
    levels: Array,
    flows: Array,
    period_s: float,
    visits: Sequence[Visit],
    travelling: Array,
    unknown: Array,
) -> Flows:
    """Measure each visit's flow from readings (n, 3) and commands (n, 2). Flags (n,) hold until the next sample.

    `travelling` marks a driven valve on its way, and `unknown` lost readings and a person's hand on the valve.
    """
    tank = witness_tank(index)
    balance = balance_residual(plant, levels, flows, period_s)[:, tank]
    unknown = unknown[:-1] | ~np.isfinite(balance)
    between = (levels[1:] + levels[:-1]) / 2
    heads = heads_cm(plant, index, between)
    head_cm = round(float(np.nanmedian(heads)), 1)
    rows = np.arange(len(balance))
    in_place = np.array([(visit.first <= rows) & (rows < visit.last) for visit in visits])
    shapes = (in_place & ~travelling[:-1]) * _shape(plant, index, heads, head_cm)
    doubts = _model_doubts(between, flows[:-1], tank)

    def solved(skipped: Array) -> tuple[Array, Array]:
        return _least_squares(balance, shapes.T, doubts, skipped, period_s)

    # Skipping a row loses the volume that links its neighbours, which a small flow cannot spare.
    rough, _ = solved(unknown | travelling[:-1])
    near_large = np.zeros(len(rows), bool)
    travels, _ = scipy.ndimage.label(travelling[:-1])
    for visit, cm3s in zip(visits, rough, strict=True):
        if cm3s > LARGE_CM3S:
            touching = travels[max(visit.first - 1, 0) : visit.last + 1]
            near_large |= np.isin(travels, touching[touching > 0])
    cm3s, errors = solved(unknown | near_large)
    return Flows(np.array([visit.position for visit in visits]), cm3s, errors, head_cm)


def _model_doubts(levels: Array, flows: Array, tank: int) -> Array:
    """Return a column for each likely error of the model, scaled so that its coefficient is at most about 1."""
    doubts = [DOUBT_PER_CM * (levels - np.nanmedian(levels, axis=0))]
    if tank < 2:
        pump = flows[:, tank] - np.nanmedian(flows[:, tank])
        doubts += [DOUBT_PER_CM3S * pump, DOUBT_OF_CURVATURE * pump**2]
    return np.column_stack(doubts)


def _least_squares(
    balance: Array, shapes: Array, doubts: Array, skipped: Array, period_s: float
) -> tuple[Array, Array]:
    """The coefficient of each of the `shapes`, and its error. A stretch of skipped rows may lose any volume."""
    gaps, count = scipy.ndimage.label(skipped)
    table = np.column_stack([balance, doubts, shapes, np.ones(len(balance))])
    table[skipped] = 0.0
    lost_volumes = gaps[:, None] == np.arange(1, count + 1)
    kept = math.exp(-period_s / SMOOTHING_S)
    table = np.column_stack([np.nan_to_num(table), lost_volumes])
    # The first reading's noise has no earlier row to cancel against.
    table = np.column_stack([table, np.arange(len(balance)) == 0])
    smooth = scipy.signal.lfilter([1 - kept], [1, -kept], table, axis=0)[~skipped]
    observed = smooth[:, 0]
    terms = smooth[:, 1:]
    doubted = np.arange(terms.shape[1]) < doubts.shape[1]
    spread = np.linalg.inv(terms.T @ terms + np.diag(np.where(doubted, USUAL_NOISE_CM3S**2, 1e-9)))
    solution = spread @ terms.T @ observed
    variance = np.sum((observed - terms @ solution) ** 2) / max(len(observed) - terms.shape[1], 1)
    errors = np.maximum(ERROR_MARGIN * np.sqrt(variance * np.diag(spread)), LEAST_ERROR_CM3S)
    wanted = slice(doubts.shape[1], doubts.shape[1] + shapes.shape[1])
    return solution[wanted], errors[wanted]


def rising_curve(flows: Flows, smooth: bool = True) -> tuple[Array, Array]:
    """Return positions from 0, and the flows that fit the visits best without ever falling."""
    knots = np.unique([0.0, *flows.positions])
    widths = np.diff(knots)
    terms = (flows.positions[:, None] >= knots[1:]) / flows.errors_cm3s[:, None]
    observed = flows.cm3s / flows.errors_cm3s
    if smooth and len(widths) > 1:
        bends = np.diff(np.diag(1 / widths), axis=0) / (BEND * max(flows.cm3s.max(), 1.0))
        terms = np.vstack([terms, bends])
        observed = np.concatenate([observed, np.zeros(len(bends))])
    rises, _ = scipy.optimize.nnls(terms, observed, maxiter=100 * len(knots))
    return knots, np.concatenate([[0.0], np.cumsum(rises)])


def scatter_cm3s(flows: Flows) -> float:
    """How far a small flow may be from the curve's: one standard deviation.

    That is the curve's own error where small flows were repeated, and the valve's scatter between repeats,
    if the noise of the measurement does not explain it.
    """
    positions, counts = np.unique(flows.positions, return_counts=True)
    groups = [flows.positions == position for position in positions[counts > 1]]
    groups = [group for group in groups if flows.cm3s[group].mean() < 2 * LARGE_CM3S] or groups[:1]
    misses = np.concatenate([flows.cm3s[group] - flows.cm3s[group].mean() for group in groups])
    errors = np.concatenate([flows.errors_cm3s[group] for group in groups])
    freedom = len(misses) - len(groups)
    variance = float(np.mean(errors**2))
    own_variance = 0.0
    if scipy.special.chdtrc(freedom, np.sum((misses / errors) ** 2)) < 0.01:
        own_variance = max(float(np.sum(misses**2)) / freedom - variance, 0.0)
    return math.sqrt(own_variance + (variance + own_variance) / len(misses))
