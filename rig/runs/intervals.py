"""95 % intervals for an alarm rate whose samples are correlated."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from models.base import Array


@dataclass
class Rate:
    """Alarms among samples, in groups that are nearly independent: trials, or long blocks of one run.

    The spread between groups says how many independent samples the data are worth. The interval is Jeffreys's for
    that many, widened by Student's t for few groups. Only sums are kept, so memory does not grow.
    """

    window: int
    _sums: Array = field(default_factory=lambda: np.zeros(8))

    def plus(self, alarms: Array, samples: Array, worth: float = 1.0) -> "Rate":
        """Add groups to the rate. Each counts as `worth` of one, which is less than 1 if they share their samples."""
        a = np.asarray(alarms, float)
        n = np.asarray(samples, float)
        terms = (a, n, a * a, a * n, n * n, n > 0, a > 0, a < n)
        return Rate(self.window, self._sums + worth * np.array([np.sum(term) for term in terms]))

    @property
    def samples(self) -> int:
        return int(self._sums[1])

    @property
    def value(self) -> float | None:
        return float(self._sums[0] / self._sums[1]) if self._sums[1] else None

    @property
    def interval(self) -> tuple[float, float] | None:
        if (rate := self.value) is None:
            return None
        _, samples, aa, an, nn, groups, with_alarm, with_silence = self._sums.tolist()
        # One disturbance can alarm for a whole window. That is assumed until groups with both outcomes show otherwise.
        inflation = min(self.window, samples)
        evidence = min(with_alarm, with_silence, groups - 1)
        widen = 1.0
        if evidence > 0:
            spread = max(aa - 2 * rate * an + rate**2 * nn, 0.0) * groups / (groups - 1)
            measured = max(spread / (samples * rate * (1 - rate)), 1.0)
            inflation = (evidence * measured + max(inflation / 2, measured)) / (evidence + 1)
            widen = float(scipy.special.stdtrit(groups - 1, 0.975) / scipy.special.ndtri(0.975)) ** 2
        worth = max(samples / inflation / widen, 1.0)
        low, high = scipy.special.betaincinv(rate * worth + 0.5, (1 - rate) * worth + 0.5, [0.025, 0.975]).tolist()
        return min(low, rate), max(high, rate)
