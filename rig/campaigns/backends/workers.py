"""Spreads a batch over cores or over a Dask cluster. Results come back in order, a chunk at a time."""

import collections
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

from models.base import Array, InputError
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes
from rig.errors import ApparatusError
from rig.loop.settling import settle_limit

CHUNK_SAMPLES = 2_000_000
MOST_CHUNK_TRIALS = 2500
CHUNKS_WORTH_A_WORKER = 3
SCHEDULER_TIMEOUT_S = 10
_KILLED = "a worker was killed, perhaps for want of memory or by a crash in your own code; run it again to go on"

Work = Callable[[Array], Outcomes]


class Workers(NamedTuple):
    """A number of cores, or a Dask scheduler. With neither, a batch that is large enough to gain uses every core."""

    jobs: int | None = None
    scheduler: str | None = None

    def outcomes(self, work: Work, experiment: Experiment, slots: Array) -> Generator[Outcomes, None, None]:
        import joblib

        plan = experiment.plan
        waiting = settle_limit(plan.settle_timeout_s, experiment.period_s) + experiment.longest_lead_in
        size = max(1, min(CHUNK_SAMPLES // (plan.healthy_samples + plan.faulty_samples + waiting), MOST_CHUNK_TRIALS))
        chunks = [slots[start : start + size] for start in range(0, len(slots), size)]
        if self.scheduler is not None:
            yield from _on_cluster(work, chunks, self.scheduler)
            return
        jobs = max(1, min(self.jobs or min(joblib.cpu_count(), len(chunks) // CHUNKS_WORTH_A_WORKER), len(chunks)))
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)  # joblib's remark on an abort
        try:
            yield from joblib.Parallel(jobs, return_as="generator")(map(joblib.delayed(work), chunks))
        except BrokenExecutor:
            raise ApparatusError(_KILLED) from None


def _on_cluster(work: Work, chunks: list[Array], scheduler: str) -> Generator[Outcomes, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install it with: pip install 'tankrig[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ApparatusError(f"cannot reach a Dask scheduler at {scheduler} ({error}); check the address") from None

    def result_of(future: Any) -> Outcomes:
        while True:
            try:
                outcomes: Outcomes = future.result(SCHEDULER_TIMEOUT_S)
                return outcomes
            except distributed.KilledWorker:
                raise ApparatusError(_KILLED) from None
            except TimeoutError:
                if future.done():  # it came from the work itself
                    raise
                if not client.nthreads():
                    raise ApparatusError(f"the Dask scheduler at {scheduler} has no workers; start some") from None

    with client:
        running = collections.deque[Any]()
        for chunk in chunks:
            running.append(client.submit(work, chunk, pure=False))
            if len(running) >= 2 * max(sum(client.nthreads().values()), 1):
                yield result_of(running.popleft())
        while running:
            yield result_of(running.popleft())
