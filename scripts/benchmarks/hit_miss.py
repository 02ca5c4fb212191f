"""How often a search by hit or miss bounds the true a90, on curves from sharp to shallow."""

from collections.abc import Iterator

import numpy as np
import scipy

from benchmarks.tools import Table, Target, percent
from rig import Leak
from rig.campaigns.analysis.detection import Chance
from rig.campaigns.analysis.hit_miss import Z90, Posterior, Tried
from rig.campaigns.plan import Search
from rig.campaigns.sampling.hit_miss import NEXT_QUANTILES

SEARCH = Search(between=(0.2, 15))
SPREADS = (0.1, 0.3, 0.6, 0.9, 1.2)
SEARCHES = 200
FIRST_SEED = 10_000  # the priors were chosen on seeds under 1,000


def one_search(spread: float, seed: int) -> tuple[float, float]:
    """Return a90 and its bound as shares of the truth. The bound is infinite where the search would give none."""
    random = np.random.default_rng(seed)
    true = float(np.exp(random.uniform(np.log(1), np.log(4))))
    sizes = np.array(SEARCH.sizes(Leak))
    hits, trials = np.zeros((2, len(sizes)))

    def posterior() -> Posterior:
        used = trials > 0
        return Posterior.of(Tried(sizes[used], hits[used], trials[used]), Chance(0, 300, 24), SEARCH.between)

    for _ in range(SEARCH.most_trials):
        wanted = min(posterior().a90(random.uniform(*NEXT_QUANTILES)), sizes[-1])
        size = int(np.abs(np.log(sizes / wanted)).argmin())
        trials[size] += 1
        hits[size] += random.random() < scipy.special.ndtr(Z90 + np.log(sizes[size] / true) / spread)
    last = posterior()
    return last.a90() / true, last.bound() / true if last.bound() <= sizes[-1] else np.inf


def row(spread: float, seeds: range) -> dict[str, str | Target]:
    a90, bound = np.array([one_search(spread, seed) for seed in seeds]).T
    covers = float(np.mean(bound >= 1))
    return {
        "σ": f"{spread:g}",
        "a90 over the truth": f"{np.median(a90):.2f}",
        "No bound below the truth": Target(percent(covers), covers >= 0.93),
        "No bound at all": percent(float(np.mean(np.isinf(bound)))),
        "Bound over the truth": f"{np.median(bound):.2f}",
    }


def measure(quick: bool) -> Iterator[Table]:
    yield [row(spread, range(FIRST_SEED, FIRST_SEED + (1 if quick else SEARCHES))) for spread in SPREADS]
