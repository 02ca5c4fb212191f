"""Mistakes in a log, and faults hidden in it, that explain its water balance better than a healthy apparatus does."""

import itertools
from collections.abc import Sequence

import numpy as np

from models.base import Array
from models.estimation import Capacities, Estimation, estimate_plant
from models.evidence import Windows
from models.notices import Notice
from models.parameters import to_vector
from models.plant import Plant
from models.series import Series, valid_rows

ODD_RATIO = 1.6
UNEQUAL_RATIO = 1.3  # of two tanks' areas
TRIED_DRAIN = 0.1  # an outflow coefficient
LEAST_DRAIN = 0.04
CLEARLY_BETTER = 15.0  # in −2 log likelihood
CLEAR_SHIFT = 40.0  # an F statistic, high because it is the largest of many
LEAST_SHIFT_CM3S = 1.0  # a rough sensor alone can give less
ONE_SETPOINT_CM = 4.0
_MOST_EDGES = 60


def log_warnings(data: Sequence[Series], estimation: Estimation, names: Sequence[str]) -> tuple[str, ...]:
    """Return warnings of likely mistakes in the logs, which are called by `names`."""
    return tuple(text for text in (likeliest_mistake(data, estimation, names), _one_setpoint(data)) if text)


def likeliest_mistake(data: Sequence[Series], estimation: Estimation, names: Sequence[str]) -> str | None:
    """Describe the likeliest mistake in the logs. Only one is named, as any one upsets the other tests."""
    return (
        _swapped_channels(data, estimation)
        or _other_rig(data, estimation)
        or _odd_flows(estimation)
        or _hidden_fault(data, estimation, names)
        or _poor_fit(data, estimation)
    )


def _swapped_channels(data: Sequence[Series], estimation: Estimation) -> str | None:
    if swap := _better_wiring(data, estimation):
        rewired, moves = swap
        if estimate_plant(rewired, estimation.nominal).implausibility < estimation.implausibility - CLEARLY_BETTER:
            return f"channels look swapped: the water balances far better if {moves}; check the wiring or map"
    return None


def _other_rig(data: Sequence[Series], estimation: Estimation) -> str | None:
    """Name another clock, unequal tanks or drains, if one of those would explain the data far better."""
    nominal = estimation.nominal
    rivals = []
    if not all(nominal.drains):
        drains = tuple(each or TRIED_DRAIN for each in nominal.drains)
        drained = estimate_plant(data, nominal.model_copy(update={"drains": drains}))
        rivals.append((drained.implausibility, _drains(drained, nominal)))
    # Only a level that moves shows what a tank holds, and tank 3 alone may be moved by a fault.
    if _ranges_cm(data)[:2].max() > ONE_SETPOINT_CM:
        resized = estimate_plant(data, nominal, Capacities(alike=1.0, each=0.3))
        rivals.append((resized.implausibility, _unequal_tanks(resized) or _wrong_clock(resized)))
    named = [(cost, text) for cost, text in rivals if text and cost < estimation.implausibility - CLEARLY_BETTER]
    return min(named)[1] if named else None


def _drains(drained: Estimation, nominal: Plant) -> str | None:
    found = [round(each, 2) if each > LEAST_DRAIN else 0 for each in drained.plant.drains]
    tanks = [f"tank {tank + 1}" for tank in range(3) if found[tank] and not nominal.drains[tank]]
    if not tanks:
        return None
    return Notice(
        "drains",
        f"water leaves {' and '.join(tanks)} throughout, as it would through an open leak valve",
        "close it, or if it is meant as a drain, put drains = $drains under [plant] in the profile",
        drains=found,
    )


def _unequal_tanks(resized: Estimation) -> str | None:
    if resized.capacity.max() / resized.capacity.min() < UNEQUAL_RATIO:
        return None
    return Notice(
        "unequal-tanks",
        "the tanks seem unequal, with areas of about $areas cm², which tankrig does not model, so only large leaks "
        "would be seen",
        "if they are equal, check the sensors' calibration",
        areas=[round(area) for area in (resized.capacity * resized.plant.tank_area_cm2).tolist()],
    )


def _wrong_clock(resized: Estimation) -> str | None:
    time_scale = 1 / float(np.median(resized.capacity))
    if abs(np.log(time_scale)) < np.log(ODD_RATIO):
        return None
    return Notice(
        "wrong-clock",
        "the levels move $scale times as fast as the pumps explain: the clock may be wrong",
        "import with about $scale times the time scale, or check plant.tank_area_cm2",
        scale=f"{time_scale:.2g}",
    )


def _odd_flows(estimation: Estimation) -> str | None:
    ratios = to_vector(estimation.plant)[:5] / to_vector(estimation.nominal)[:5]
    outflow = np.median(ratios[:3])
    pumping = np.sqrt(ratios[3] * ratios[4])
    if abs(np.log(pumping)) > np.log(ODD_RATIO):
        return f"outflows are {outflow:.2g} and pumps {pumping:.2g} times nominal: check the units and the clock"
    if abs(np.log(outflow)) > np.log(ODD_RATIO):
        return f"the pipes pass {outflow:.2g} times the nominal flow, and are fitted so; check plant.pipe_area_cm2"
    return None


def _better_wiring(data: Sequence[Series], estimation: Estimation) -> tuple[list[Series], str] | None:
    """The order of the channels that suits the nominal plant best, if it is not the given one."""
    wirings = list(itertools.product(map(list, itertools.permutations(range(3))), ([0, 1], [1, 0])))
    rewired = [[Series(s.levels[:, h], s.flows[:, u], s.valid, s.period_s) for s in data] for h, u in wirings]
    length_s = estimation.windows.length_s
    misfits = [np.linalg.norm(Windows(each, length_s, 1).balance(estimation.nominal).residuals) for each in rewired]
    if not (best := int(np.argmin(misfits))):
        return None
    order, pumps = wirings[best]
    moves = [f"h{old + 1} is really h{new + 1}" for new, old in enumerate(order) if old != new]
    if pumps[0]:
        moves.append("u1 and u2 are exchanged")
    return rewired[best], ", ".join(moves)


def _hidden_fault(data: Sequence[Series], estimation: Estimation, names: Sequence[str]) -> str | None:
    """Look for a constant flow out of each tank over each stretch of the data, with the parameters free to follow."""
    windows = estimation.windows
    weights = np.sqrt(windows.worth) / estimation.spreads_cm3s
    seen = estimation.sensitivities @ estimation.prior.root * weights[..., None]
    flat = seen.reshape(-1, seen.shape[-1])
    covariance = np.linalg.inv(np.eye(seen.shape[-1]) + flat.T @ flat)
    at_nominal = (estimation.residuals + estimation.sensitivities @ estimation.prior.shift) * weights
    left = at_nominal - seen @ (covariance @ (flat.T @ at_nominal.ravel()))

    edges = np.unique(np.linspace(0, len(windows), _MOST_EDGES).round().astype(int))
    starts, ends = (edges[part] for part in np.triu_indices(len(edges), 1))

    def over_stretches(values: Array) -> Array:
        totals = np.cumsum(np.insert(values, 0, 0.0, axis=0), axis=0)
        return np.asarray(totals[ends] - totals[starts])

    followed = over_stretches(seen * weights[..., None])
    precision = over_stretches(weights**2) - np.vecdot(np.tensordot(followed, covariance, 1), followed)
    flows = over_stretches(left * weights) / precision
    explained = flows**2 * precision
    misfit = np.sum(left**2, axis=0)
    freedom = max(len(windows) * windows.worth - 4, 1.0)
    clarity = explained / np.maximum(misfit - explained, misfit / 10) * freedom
    clarity[np.abs(flows) < LEAST_SHIFT_CM3S] = 0
    stretch, tank = np.unravel_index(np.argmax(explained * (clarity > CLEAR_SHIFT)), clarity.shape)
    if clarity[stretch, tank] <= CLEAR_SHIFT:
        return None
    first = starts[stretch]
    last = ends[stretch] - 1
    if first == 0 and last == len(windows) - 1:
        when = "throughout"
    elif first == 0 or last == len(windows) - 1:
        when = f"at about {_moment(data, windows, first or last, names)}"
    else:
        when = f"from about {_moment(data, windows, first, names)} to {_moment(data, windows, last, names)}"
    return Notice(
        "hidden-fault",
        f"tank {tank + 1}'s balance shifts by {abs(flows[stretch, tank]):.1f} cm³/s {when}: the data may hold a leak "
        "or another fault, which blunts a design",
        "close the valves, or import only the healthy part of the log",
    )


def _moment(data: Sequence[Series], windows: Windows, index: int, names: Sequence[str]) -> str:
    source = windows.sources[index]
    before_s = sum(len(series.valid) * series.period_s for series in data[:source])
    seconds = windows.starts_s[index] + windows.length_s / 2 - before_s
    return f"{seconds:.0f} s" + (f" in {names[source]}" if len(data) > 1 else "")


def _poor_fit(data: Sequence[Series], estimation: Estimation) -> str | None:
    left = float(np.sqrt(np.mean(estimation.residuals**2, axis=0)).max())
    if left <= max(3.0, 0.15 * valid_rows(data)[1].mean()):
        return None
    return f"the fit leaves {left:.1f} cm³/s unexplained: check for a leak, a wrong unit or a wrong clock"


def _ranges_cm(data: Sequence[Series]) -> Array:
    return np.asarray(np.ptp(np.quantile(valid_rows(data)[0], [0.02, 0.98], axis=0), axis=0))


def _one_setpoint(data: Sequence[Series]) -> str | None:
    if _ranges_cm(data)[:2].max() > ONE_SETPOINT_CM:
        return None
    middle = np.median(valid_rows(data)[0], axis=0)
    return Notice(
        "one-setpoint",
        f"the data hold one set point only ({middle[0]:.0f},{middle[1]:.0f} cm), so the model is unsure elsewhere "
        "and only large leaks would be seen there",
        "add a run of the tour",
    )
