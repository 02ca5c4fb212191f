"""The test signals that a stage can add to a set point or a flow."""

from typing import Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from models.base import Array, InputError, Schema

SHORTEST_REGISTER_BITS = 4
CHIRP_SWEEP = 10.0  # how many times faster a chirp ends than it begins, unless it is told


class AddedSignal(Schema):
    """Added `to` the first or second of a stage's values: ± `amplitude`, or for a ramp from 0 to `amplitude`.

    `period_s` is a sine's period, a chirp's first, a PRBS's shortest hold, or a ramp's length if not the stage's.
    """

    signal: Literal["ramp", "prbs", "sine", "chirp"]
    to: int = Field(ge=1, le=2, strict=True)
    amplitude: float = Field(strict=True)
    period_s: float | None = Field(default=None, gt=0, strict=True)
    end_period_s: float | None = Field(default=None, gt=0, strict=True)

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        if self.period_s is None and self.signal != "ramp":
            raise ValueError(f"period_s: is missing; a {self.signal} needs one")
        if self.end_period_s is not None and self.signal != "chirp":
            raise ValueError("end_period_s: only a chirp has one; remove it")
        return self

    def __str__(self) -> str:
        return f"{'PRBS' if self.signal == 'prbs' else self.signal} of {self.amplitude:g}"

    def values(self, samples: int, sample_period_s: float) -> Array:
        """Return the signal for each of a stage's samples."""
        t = np.arange(samples) * sample_period_s
        length_s = samples * sample_period_s
        period_s = self.period_s or length_s
        if self.signal == "ramp":  # it arrives with its last sample
            return self.amplitude * np.minimum((t + sample_period_s) / period_s, 1.0)
        if self.signal == "prbs":
            _check_sampled(period_s, sample_period_s, 1)
            return self.amplitude * _prbs(np.floor(t / period_s + 1e-9).astype(int), shifted=self.to == 2)
        _check_sampled(period_s, sample_period_s, 3)
        end_period_s = period_s
        if self.signal == "chirp":
            end_period_s = self.end_period_s or max(period_s / CHIRP_SWEEP, 3 * sample_period_s)
            _check_sampled(end_period_s, sample_period_s, 3)
        wave = scipy.signal.chirp(t, 1 / period_s, length_s, 1 / end_period_s, "logarithmic", phi=-90)
        return np.asarray(self.amplitude * wave)


def _check_sampled(period_s: float, sample_period_s: float, fewest_samples: int) -> None:
    if period_s < fewest_samples * sample_period_s - 1e-9:
        raise InputError(
            f"a period of {period_s:g} s is too short for a sample every {sample_period_s:g} s; "
            f"give {fewest_samples * sample_period_s:g} s or more"
        )


def _prbs(bits: Array, shifted: bool) -> Array:
    """Return ±1 from the longest maximum-length sequence that fits. `shifted` is half a turn on, so uncorrelated."""
    register_bits = max(int(bits[-1] + 2).bit_length() - 1, SHORTEST_REGISTER_BITS)
    sequence = scipy.signal.max_len_seq(register_bits)[0]
    shift = register_bits - 1  # past the long opening run, so that even a short stage switches
    if shifted:
        shift += len(sequence) // 2
    return np.asarray(2.0 * sequence[(bits + shift) % len(sequence)] - 1)
