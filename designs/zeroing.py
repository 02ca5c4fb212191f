"""Makes a `leak` design sharp again for today, from a few healthy minutes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy

from designs.apparatus import Apparatus
from designs.design_checks import fewest_samples
from designs.detector import AnyDetector, can_zero, period_needed_s
from designs.drifting import drifting, wandering
from designs.leak_sensitivity import rest_point
from designs.residuals import VolumeResidual
from designs.residuals.volume import ScaledFlows, UncertainPlant
from designs.restating import at_rest, revised_design
from models.base import Array, InputError
from models.drift import Drift
from models.evidence import INDEPENDENT_PER_WINDOW, LASTING_SHARE, Windows, healthy_seconds
from models.linear import check_sensors_vary
from models.noise import Noise
from models.notices import Notice
from models.parameters import NAMED, drift_bounds
from models.series import Series

if TYPE_CHECKING:
    from designs.design import Design

ZERO_S = 300.0
FALSE_REFUSAL = 0.001
WORTH_TELLING_SHARE = 0.005
WORTH_TELLING_CM = 0.03
MOST_NOISE = 2.5  # times the standard deviation that the design allows for


class ZeroRefusedError(InputError):
    """The data do not look healthy. Zeroing on them would teach the design to overlook a fault."""


def zeroable(design: AnyDetector) -> None:
    if not can_zero(design):
        problem = f"design {design.name} has no model to zero (a leak design in format 1 must be made again)"
        raise InputError(Notice("not-zeroable", problem, "make one with the scheme leak and all three sensors"))


def zero_samples(design: AnyDetector, period_s: float | None = None) -> int:
    """How many to record. By default the period is the detector's own."""
    period_s = period_s or period_needed_s(design)
    assert period_s is not None
    return max(round(ZERO_S / period_s), fewest_samples(design))


def zeroed(
    design: "Design", data: Sequence[Series], apparatus: Apparatus, sources: Sequence[str], drift: Drift | None = None
) -> "Design":
    """Return the design corrected for the day of `apparatus`. `drift` is by default its own allowance."""
    zeroable(design)
    residual = cast(VolumeResidual, design.residual)
    drift = drift or residual.drift
    gamma2 = _margins(design)
    if len(design.generator.samples(data)) + design.window <= fewest_samples(design):
        raise InputError(
            f"{healthy_seconds(data):g} healthy seconds are too few to zero on; give five minutes, "
            f"or at the least {fewest_samples(design) * design.period_s:g} s without a gap"
        )
    check_sensors_vary(data, design.sensors)
    windows = residual.generator(design.frame).windows(data)
    _check_shift(residual, windows, drift, gamma2)
    model = drifting(residual.first_fit, drift, float(gamma2.min())).updated(windows)
    model = wandering(model.model_copy(update={"noise": _todays_noise(model, windows, gamma2)}))
    generator = ScaledFlows(design.frame, model)
    changes = {
        "basis": "zero",
        "model": model,
        "fitted": residual.first_fit,
        "drift": drift,
        "drifted": _what_drifted(residual.first_fit, model, windows),
    }
    training = {"apparatus": design.training.apparatus.model_copy(update={"day": apparatus.day}), "zeroed_on": sources}
    today = revised_design(
        design, residual=residual.model_dump() | changes, training=design.training.model_dump() | training
    )
    return at_rest(today, rest_point(generator, data, None), generator.samples(data))


def _what_drifted(first: UncertainPlant, today: UncertainPlant, windows: Windows) -> list[str]:
    """Describe the three measured shifts and their likeliest causes, which one set point cannot tell apart."""
    shifts = first.balance(windows).residuals.mean(axis=0)
    found = "found the losses of tanks 1, 2 and 3 changed by {:+.1f}, {:+.1f} and {:+.1f} cm³/s".format(*shifts)
    before = first.plant
    after = today.plant
    shares = {f"pump {n + 1}'s flow": after.pump_gain[n] / before.pump_gain[n] - 1 for n in range(2)}
    for name, title in (("a13", "pipe 1-3's flow"), ("a32", "pipe 3-2's flow"), ("a20", "the outlet's flow")):
        shares[title] = getattr(after, name) / getattr(before, name) - 1
    offsets_cm = np.subtract(after.sensor_offset_cm, before.sensor_offset_cm)
    causes = [f"{title} {100 * share:+.1f} %" for title, share in shares.items() if abs(share) >= WORTH_TELLING_SHARE]
    causes += [
        f"sensor {n}'s reading {cm:+.2f} cm" for n, cm in enumerate(offsets_cm, 1) if abs(cm) >= WORTH_TELLING_CM
    ]
    if not causes:
        return [f"{found}, which is next to no drift"]
    return [f"{found}. The likeliest drift is {', '.join(causes)}"]


def _todays_noise(model: UncertainPlant, windows: Windows, gamma2: Array) -> Noise:
    """Return the model's noise, raised where these minutes scatter by more than the design allows for."""
    balance = model.balance(windows)
    noise = model.noise
    scatter = balance.residuals / noise.spreads(balance, windows.doubts(model.plant))
    ratios = np.sqrt(np.mean(scatter**2, axis=0) / gamma2)
    if ratios.max() > MOST_NOISE:
        raise ZeroRefusedError(
            f"tank {ratios.argmax() + 1}'s balance is {ratios.max():.1f} times as unsteady as the design allows for. "
            "A valve may have moved, or a sensor grown noisy; check the apparatus and zero again"
        )
    factors = np.maximum(ratios, 1.0)
    return Noise(at_rest_cm3s=(factors * noise.at_rest_cm3s).tolist(), moving_share=noise.moving_share)


def _margins(design: "Design") -> Array:
    """Return γ₂ for each tank. One that is not watched takes the largest."""
    known = {each.tank: each.gamma2 for each in design.statistics}
    return np.array([known.get(tank, max(known.values())) for tank in (1, 2, 3)])


def _check_shift(residual: VolumeResidual, windows: Windows, drift: Drift, gamma2: Array) -> None:
    """Refuse mean flows that no allowed drift explains, given the noise and the fit's own error."""
    fitted = residual.first_fit
    plant = fitted.plant
    balance = fitted.balance(windows)
    shift = balance.residuals.mean(axis=0)
    phi = balance.sensitivities().mean(axis=0)
    spread = fitted.noise.spreads(balance, windows.doubts(plant)).mean(axis=0)
    readings = INDEPENDENT_PER_WINDOW * len(windows) * windows.step_s / windows.length_s
    covariance = phi @ fitted.belief.covariance @ phi.T + np.diag(spread**2 * (1 / readings + LASTING_SHARE))
    whiten = np.linalg.inv(np.sqrt(gamma2)[:, None] * np.linalg.cholesky(covariance))
    reach = phi[:, :NAMED] * drift_bounds(plant, drift)
    best = scipy.optimize.lsq_linear(whiten @ reach, whiten @ shift, (-1, 1), method="bvls")
    if 2 * best.cost > scipy.special.chdtri(1, FALSE_REFUSAL):
        tank = int(np.argmax(np.abs(shift - reach @ best.x) / np.sqrt(np.diag(covariance))))
        raise ZeroRefusedError(
            f"tank {tank + 1} {'loses' if shift[tank] > 0 else 'gains'} {abs(shift[tank]):.1f} cm³/s, which is more "
            f"than drift can explain ({drift}). Close every leak valve, open the pipes and zero again; "
            "if the apparatus has really changed, commission it again"
        )
