"""The residuals that a design can carry, so that it runs with no profile. A new kind is one file, listed here."""

from typing import Annotated, TypeAlias

from pydantic import Field

from designs.residuals.balance import BalanceResidual
from designs.residuals.base import Features, Frame, Generator
from designs.residuals.innovations import InnovationResidual
from designs.residuals.own import OwnResidual
from designs.residuals.parity import ParityResidual, parity_residual
from designs.residuals.volume import VolumeResidual

Residual: TypeAlias = Annotated[
    ParityResidual | InnovationResidual | OwnResidual | BalanceResidual | VolumeResidual, Field(discriminator="kind")
]

__all__ = [
    "BalanceResidual",
    "Features",
    "Frame",
    "Generator",
    "ParityResidual",
    "Residual",
    "VolumeResidual",
    "parity_residual",
]
