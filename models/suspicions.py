"""Mistakes in a log, and faults hidden in it, that explain its water balance better than a healthy apparatus does."""

import itertools
from collections.abc import Sequence

import numpy as np

from models.base import Array
from models.estimation import Estimation, estimate_plant
from models.evidence import Windows, spreads
from models.notices import Notice
from models.parameters import PRIOR, to_vector
from models.series import Series, valid_rows

ODD_RATIO = 1.6
CLEARLY_BETTER = 15.0  # in −2 log posterior
CLEAR_SHIFT = 40.0  # an F statistic, high because it is the largest of many
LEAST_SHIFT_CM3S = 1.0  # a rough sensor alone can give less
ONE_SETPOINT_CM = 4.0
_MOST_EDGES = 60


def suspicions(data: Sequence[Series], estimation: Estimation, names: Sequence[str]) -> tuple[str, ...]:
    """`names` are the series'. Only the likeliest mistake is named, as any one of them upsets the other tests."""
    mistake = _wrong_log(data, estimation) or _hidden_fault(data, estimation, names) or _poor_fit(data, estimation)
    return tuple(text for text in (mistake, _one_setpoint(data)) if text)


def _wrong_log(data: Sequence[Series], estimation: Estimation) -> str | None:
    nominal = estimation.nominal
    if swap := _better_wiring(data, estimation):
        rewired, moves = swap
        if estimate_plant(rewired, nominal).implausibility < estimation.implausibility - CLEARLY_BETTER:
            return f"channels look swapped: the water balances far better if {moves}; check the wiring or map"
    # Only a level that moves shows the clock, and tank 3 alone may be moved by a fault.
    moved = _ranges_cm(data)[:2].max() > ONE_SETPOINT_CM
    time_scale = estimate_plant(data, nominal, free_clock=True).time_scale if moved else 1.0
    if abs(np.log(time_scale)) > np.log(ODD_RATIO):
        return Notice(
            "wrong-clock",
            "the levels move $scale times as fast as the flows explain: the clock may be wrong",
            "import with about $scale times the time scale, or check plant.tank_area_cm2",
            scale=f"{time_scale:.2g}",
        )
    ratios = to_vector(estimation.plant)[:5] / to_vector(nominal)[:5]
    outflow, pumping = np.median(ratios[:3]), np.sqrt(ratios[3] * ratios[4])
    if np.abs(np.log([outflow, pumping])).max() > np.log(ODD_RATIO):
        return f"outflows are {outflow:.2g} and pumps {pumping:.2g} times nominal: check the units and the clock"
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
    """Tries a constant flow out of each tank over each stretch of the data, with the parameters free to follow."""
    windows, plant = estimation.windows, estimation.plant
    balance = windows.balance(plant)
    weights = np.sqrt(windows.worth) / spreads(estimation.noise_cm3s, windows.doubts(plant))
    seen = balance.sensitivities() * PRIOR * weights[..., None]
    flat = seen.reshape(-1, len(PRIOR))
    covariance = np.linalg.inv(np.eye(len(PRIOR)) + flat.T @ flat)
    at_nominal = balance.residuals * weights + seen @ ((to_vector(estimation.nominal) - to_vector(plant)) / PRIOR)
    left = at_nominal - seen @ (covariance @ (flat.T @ at_nominal.ravel()))

    edges = np.unique(np.linspace(0, len(windows), _MOST_EDGES).round().astype(int))
    starts, ends = (edges[part] for part in np.triu_indices(len(edges), 1))

    def over_stretches(values: Array) -> Array:
        totals = np.cumsum(np.insert(values, 0, 0.0, axis=0), axis=0)
        return np.asarray(totals[ends] - totals[starts])

    followed = over_stretches(seen * weights[..., None])
    precision = over_stretches(weights**2) - np.vecdot(followed @ covariance, followed)
    flows = over_stretches(left * weights) / precision
    explained = flows**2 * precision
    misfit = np.sum(left**2, axis=0)
    freedom = max(len(windows) * windows.worth - 4, 1.0)
    clarity = explained / np.maximum(misfit - explained, misfit / 10) * freedom
    clarity[np.abs(flows) < LEAST_SHIFT_CM3S] = 0
    stretch, tank = np.unravel_index(np.argmax(explained * (clarity > CLEAR_SHIFT)), clarity.shape)
    if clarity[stretch, tank] <= CLEAR_SHIFT:
        return None
    first, last = starts[stretch], ends[stretch] - 1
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
    left = float(estimation.noise_cm3s.max())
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
