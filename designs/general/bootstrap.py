"""How far the moments of correlated samples can stray, by resampling blocks."""

import numpy as np

from models.base import Array

CONFIDENCE = 0.95
RESAMPLES = 1000
MOST_BLOCKS = 400


def moment_errors(samples: Array, block: int, seed: int) -> tuple[Array, Array]:
    """Bootstrap (n, k) samples. Return each resample's squared mean and `λmax(S⁻¹S*)`, both relative to S.

    S is the samples' second moment about 0.
    """
    count, size = samples.shape
    white = samples @ np.linalg.inv(np.linalg.cholesky(samples.T @ samples / count)).T
    blocks = np.array_split(white, min(max(count // block, 2), MOST_BLOCKS))
    sums = np.array([part.sum(axis=0) for part in blocks])
    squares = np.array([(part.T @ part).ravel() for part in blocks])
    picks = np.random.default_rng(seed).multinomial(len(blocks), np.full(len(blocks), 1 / len(blocks)), RESAMPLES)
    weights = picks / (picks @ [len(part) for part in blocks])[:, None]
    offsets = np.sum((weights @ sums - white.mean(axis=0)) ** 2, axis=1)
    largest = [np.linalg.eigvalsh((part @ squares).reshape(-1, size, size))[:, -1] for part in np.split(weights, 20)]
    return offsets, np.concatenate(largest)


def gammas(centred: Array, block: int, seed: int) -> tuple[float, float]:
    """Return γ₁ and γ₂ for samples whose mean has been removed."""
    offsets, ratios = moment_errors(centred, block, seed)
    gamma1, gamma2 = (float(np.quantile(errors, CONFIDENCE)) for errors in (offsets, ratios))
    if centred.shape[1] == 1:
        # What matters is how far S can fall short of the truth, and a variance errs further down than up.
        # In several dimensions the largest eigenvalue is margin enough.
        gamma2 = max(gamma2, 1 / max(float(np.quantile(ratios, 1 - CONFIDENCE)), 0.1))
    return gamma1, max(1.0, gamma1, gamma2)
