"""Bounded regions that hold all the noise. Each must hold 0, the healthy mean."""

import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from models.base import Array, InputError, finite_array

MAX_FACES = 100
BOX_CONFIDENCE = 0.95  # as for γ₁ and γ₂


def symmetric(name: str, values: ArrayLike, size: int | None = None) -> Array:
    """A checked symmetric positive semi-definite matrix."""
    matrix = finite_array(name, values, 2)
    size = size or len(matrix)
    if matrix.shape != (size, size):
        raise InputError(f"{name} has shape {matrix.shape}; it must be {size} × {size}")
    # Judged at unit diagonal, so that the units of one coordinate cannot hide a flaw in another.
    diagonal = np.abs(np.diag(matrix))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    unit = matrix / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > 1e-8:
        raise InputError(f"{name} is asymmetric; give a symmetric matrix")
    if np.linalg.eigvalsh(unit)[0] < -1e-8:
        raise InputError(f"{name} has a negative eigenvalue; give a positive semi-definite matrix")
    return np.asarray((matrix + matrix.T) / 2)


@dataclass(frozen=True, init=False, eq=False)
class Box:
    """The support `|ξ_i| ≤ half_widths[i]`."""

    half_widths: Array

    def __init__(self, half_widths: ArrayLike) -> None:
        widths = finite_array("half_widths", half_widths, 1)
        if widths.min() <= 0:
            raise InputError("the support excludes 0 from its interior: every one of half_widths must be above 0")
        object.__setattr__(self, "half_widths", widths)

    @property
    def dimension(self) -> int:
        """The length of ξ."""
        return len(self.half_widths)

    def forms(self) -> Array:
        """Return matrices Φ_j with `[ξ; 1]ᵀΦ_j[ξ; 1] ≤ 0` on the support."""
        size = self.dimension
        forms = np.zeros((size, size + 1, size + 1))
        axes = np.arange(size)
        forms[axes, axes, axes] = self.half_widths**-2
        forms[:, -1, -1] = -1
        return forms


def share_outside_box(independent_rows: ArrayLike) -> float:
    """A 95 % limit on the share of new rows outside a box drawn round old ones. Give a count for each coordinate.

    Whatever the noise, the share beyond the largest of n rows is about exponential, with a mean of 1/(n + 1).
    The limit is that of their sum, taking the coordinates as independent.
    """
    means = 1 / (np.asarray(independent_rows) + 1)
    if not means.size:
        return 0.0
    return min(1.0, float(means.mean() * scipy.special.gammaincinv(means.size, BOX_CONFIDENCE)))


@dataclass(frozen=True, init=False, eq=False)
class Ellipsoids:
    """The support `(ξ − centres[j])ᵀ·shapes[j]·(ξ − centres[j]) ≤ 1` for every j. Centres are 0 by default."""

    shapes: Array
    centres: Array

    def __init__(self, shapes: ArrayLike, centres: ArrayLike | None = None) -> None:
        stack = finite_array("shapes (a list of matrices)", shapes, 3)
        stack = np.array([symmetric(f"shapes[{index}]", shape) for index, shape in enumerate(stack)])
        middles = np.zeros(stack.shape[:2]) if centres is None else finite_array("centres", centres, 2)
        if middles.shape != stack.shape[:2]:
            raise InputError(f"centres has shape {middles.shape}; give one row for each shape: {stack.shape[:2]}")
        if not np.abs(stack).max(axis=(1, 2)).all():
            raise InputError("one of shapes is zero and bounds nothing; leave it out")
        if (reach := np.einsum("ji,jik,jk->j", middles, stack, middles)).max() > 1:
            raise InputError(f"the support excludes 0: move or widen ellipsoid {int(reach.argmax())}")
        object.__setattr__(self, "shapes", stack)
        object.__setattr__(self, "centres", middles)

    @property
    def dimension(self) -> int:
        """The length of ξ."""
        return int(self.centres.shape[1])

    def forms(self) -> Array:
        """Return matrices Φ_j with `[ξ; 1]ᵀΦ_j[ξ; 1] ≤ 0` on the support."""
        shifts = [np.column_stack([np.eye(self.dimension), -centre]) for centre in self.centres]
        forms = np.array([shift.T @ shape @ shift for shift, shape in zip(shifts, self.shapes, strict=True)])
        forms[:, -1, -1] -= 1
        return forms


@dataclass(frozen=True, init=False, eq=False)
class Polytope:
    """The support `normals @ ξ ≤ offsets`. Normals (faces, n); offsets (faces,)."""

    normals: Array
    offsets: Array

    def __init__(self, normals: ArrayLike, offsets: ArrayLike) -> None:
        rows = finite_array("normals", normals, 2)
        limits = finite_array("offsets", offsets, 1)
        if len(rows) != len(limits):
            raise InputError(f"normals has {len(rows)} rows and offsets has {len(limits)}; give one of each a face")
        if len(rows) > MAX_FACES or not np.abs(rows).max(axis=1).all():
            raise InputError(f"normals must have at most {MAX_FACES} rows, none of them zero")
        if limits.min() < 0:
            raise InputError(f"the support excludes 0: offsets[{int(limits.argmin())}] must not be negative")
        object.__setattr__(self, "normals", rows)
        object.__setattr__(self, "offsets", limits)

    @property
    def dimension(self) -> int:
        """The length of ξ."""
        return int(self.normals.shape[1])

    def forms(self) -> Array:
        """Return the products of each two faces' slacks, negated, as matrices that are ≤ 0 on the support."""
        slacks = [*np.column_stack([-self.normals, self.offsets]), np.eye(self.dimension + 1)[-1]]
        return np.array([-(np.outer(a, b) + np.outer(b, a)) / 2 for a, b in itertools.combinations(slacks, 2)])


Support: TypeAlias = Box | Ellipsoids | Polytope


def is_centred(support: Support | None) -> bool:
    return isinstance(support, Box) or (isinstance(support, Ellipsoids) and not support.centres.any())
