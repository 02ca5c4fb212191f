"""One quadratic statistic of a residual, with what is assumed of its noise, and the paper's ways to design it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from designs.general.ambiguity import BOX_MARGIN, AmbiguitySet, estimated_ambiguity
from designs.general.certificates import Split
from designs.general.guarantee import SUPPORT_MARGIN
from designs.general.supports import Box, share_outside_box
from designs.general.synthesis import Metric, certified_design, detectability, gaussian_design
from models.base import Array, InputError, Schema
from models.parity import RANK_TOLERANCE, rank_of

Matrix: TypeAlias = list[list[float]]
BLOCK_WINDOWS = 4


class Statistic(Schema):
    """The statistic `‖P·ξ‖²` with `ξ = projection·(v − mean)`, and what is assumed of ξ. No projection means I.

    With a `tank`, ξ is the estimate of that tank's leak flow: in cm³/s, or in the residual's own scale.
    """

    label: str
    tank: Literal[1, 2, 3] | None = None
    projection: Matrix | None = None
    P: Matrix
    S: Matrix
    gamma1: float
    gamma2: float
    alpha: float | None
    box: list[float] | None
    beta: list[float] | None = Field(default=None, description="the certificate of a bounded design")
    fault_rank: int = Field(ge=1)
    rank_tolerance: float = RANK_TOLERANCE
    objective: float | None = Field(default=None, description="ρ₁ or ρ₂, for the paper's schemes")

    def noise(self) -> AmbiguitySet:
        support = None if self.box is None else Box(self.box)
        return AmbiguitySet(self.S, gamma1=self.gamma1, gamma2=self.gamma2, alpha=self.alpha, support=support)

    def bound(self) -> float:
        """The worst-case false-alarm rate, recomputed from P."""
        P = np.array(self.P)
        if self.beta is None:
            return Split().bound(P.T @ P, self.noise())
        # P was shrunk for safety after β was found. Where β sums to 1, only a β that is shrunk too proves anything.
        shares = (1.0, 1 - SUPPORT_MARGIN / 2)
        return min(Split(share * np.array(self.beta)).bound(P.T @ P, self.noise()) for share in shares)

    def share_outside_box(self, windows: float) -> float:
        """Return how often noise may leave the sides that the bound leans on, if so many separate windows drew them."""
        return share_outside_box([windows] * sum(weight > 0 for weight in self.beta or ()))

    @property
    def largest_mean(self) -> float:
        """The most that its value can be on average, in health."""
        P = np.array(self.P)
        return float(self.gamma2 * np.trace(P @ np.array(self.S) @ P.T))

    def e_roots(self, centred: Array) -> Array:
        """Return Pξ, scaled so that its squared length is the sequential test's x."""
        return np.asarray(self.project(centred) @ np.array(self.P).T / np.sqrt(self.largest_mean))

    def project(self, centred: Array) -> Array:
        return centred if self.projection is None else centred @ np.array(self.projection).T

    def value(self, centred: Array) -> Array:
        return np.asarray(np.sum((self.project(centred) @ np.array(self.P).T) ** 2, axis=-1))


def robust_statistic(noise: AmbiguitySet, V: Array, far: float, metric: Metric, **fields: Any) -> Statistic:
    """The most sensitive one to faults that act through V, of those that keep to `far` over all of `noise`."""
    P, certificate = certified_design(V, noise, far, metric)
    assert isinstance(certificate, Split)
    beta = None if certificate.beta is None else certificate.beta.tolist()
    return statistic_of(P, noise, V, beta=beta, **fields)


def statistic_of(P: Array, noise: AmbiguitySet, V: Array, **fields: Any) -> Statistic:
    return Statistic(
        P=P.tolist(),
        S=noise.covariance.tolist(),
        gamma1=noise.gamma1,
        gamma2=noise.gamma2,
        alpha=noise.alpha,
        box=noise.support.half_widths.tolist() if isinstance(noise.support, Box) else None,
        fault_rank=rank_of(np.linalg.svd(V, compute_uv=False)),
        **fields,
    )


@dataclass(frozen=True)
class Knobs:
    """The paper's own settings. One that is None is estimated, or has its usual value."""

    alpha: float | None = None
    gamma1: float | None = None
    gamma2: float | None = None
    box_factor: float | None = None


class Method(NamedTuple):
    """One of the paper's schemes. With no `metric` it is the classical test, which has no guarantee."""

    metric: Metric | None
    unimodal: bool = False
    bounded: bool = False

    def check(self, knobs: Knobs) -> None:
        """Refuse a setting that would have no effect."""
        if knobs.alpha is not None and not self.unimodal:
            raise InputError("alpha applies only to a scheme that ends in -alpha; leave it out")
        if knobs.box_factor is not None and not (self.bounded and 1 <= knobs.box_factor < 1e6):
            raise InputError("box_factor applies only to a -B scheme, and is at least 1; change it, or leave it out")
        if self.metric is None and knobs != Knobs():
            raise InputError("GLRT takes the covariance as exact; leave out gamma1 and gamma2")

    def noise(self, centred: Array, window: int, knobs: Knobs, seed: int) -> AmbiguitySet:
        """Return what it assumes of residuals (n, r) from overlapping windows of that length."""
        found = estimated_ambiguity(centred, BLOCK_WINDOWS * window, self.unimodal, False, seed)
        gamma1 = found.gamma1 if knobs.gamma1 is None else knobs.gamma1
        return AmbiguitySet(
            found.covariance,
            gamma1=gamma1,
            gamma2=max(found.gamma2, gamma1) if knobs.gamma2 is None else knobs.gamma2,
            alpha=found.alpha if knobs.alpha is None else knobs.alpha,
            support=Box((knobs.box_factor or BOX_MARGIN) * np.abs(centred).max(axis=0)) if self.bounded else None,
        )

    def statistic(self, noise: AmbiguitySet, V: Array, far: float, windows: float) -> Statistic:
        """Design it. The share of noise outside a box that so many separate windows drew is taken out of `far`."""
        if (metric := self.metric) is None:
            return statistic_of(gaussian_design(V, noise, far), noise, V, label="residual")
        choices = []
        outside = 0.0
        while noise.support and outside < far:  # a smaller tolerance may lean on more sides of the box
            boxed = robust_statistic(noise, V, far - outside, metric, label="residual")
            if (needed := boxed.share_outside_box(windows)) <= outside:
                choices.append(boxed)
                break
            outside = needed
        if outside or not choices:
            unbounded = AmbiguitySet(noise.covariance, gamma1=noise.gamma1, gamma2=noise.gamma2, alpha=noise.alpha)
            choices.append(robust_statistic(unbounded, V, far, metric, label="residual"))
        scored = [each.model_copy(update={"objective": detectability(each.P, V, metric)}) for each in choices]
        return max(scored, key=lambda each: each.objective or 0.0)


_METRICS: dict[str, Metric] = {"DR1": "frobenius", "DR2": "pdet"}
METHODS = {
    f"{family}-{'B' if bounded else 'U'}{'-alpha' if unimodal else ''}": Method(metric, unimodal, bounded)
    for family, metric in _METRICS.items()
    for bounded in (False, True)
    for unimodal in (False, True)
} | {"GLRT": Method(None)}
