"""Spreads a batch over cores or over a Dask cluster. Results come back in order, a chunk at a time."""

import collections
import dataclasses
import warnings
from collections.abc import Generator
from typing import Any

from models.base import Array, InputError
from rig.campaigns.backends.simulated import simulate
from rig.campaigns.experiment import Experiment
from rig.campaigns.store.outcomes import Outcomes
from rig.errors import ApparatusError
from rig.loop.settling import settle_limit

CHUNK_SAMPLES = 2_000_000
MOST_CHUNK_TRIALS = 2500
CHUNKS_WORTH_A_WORKER = 3
SCHEDULER_TIMEOUT_S = 10


def batch_outcomes(
    experiment: Experiment, slots: Array, jobs: int | None, scheduler: str | None
) -> Generator[Outcomes, None, None]:
    """By default, a batch that is large enough to gain uses every core."""
    import joblib

    plan = experiment.plan
    longest = plan.healthy_samples + plan.faulty_samples + settle_limit(plan.settle_timeout_s, experiment.period_s)
    size = max(1, min(CHUNK_SAMPLES // longest, MOST_CHUNK_TRIALS))
    chunks = [slots[start : start + size] for start in range(0, len(slots), size)]
    light = dataclasses.replace(
        experiment, trial_order=dataclasses.replace(experiment.trial_order)
    )  # without its cached order
    if scheduler is not None:
        yield from _on_cluster(light, chunks, scheduler)
        return
    jobs = max(1, min(jobs or min(joblib.cpu_count(), len(chunks) // CHUNKS_WORTH_A_WORKER), len(chunks)))
    warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)  # joblib's remark on an abort
    yield from joblib.Parallel(jobs, return_as="generator")(joblib.delayed(simulate)(light, chunk) for chunk in chunks)


def _on_cluster(experiment: Experiment, chunks: list[Array], scheduler: str) -> Generator[Outcomes, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install it with: pip install 'tankrig[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ApparatusError(f"cannot reach a Dask scheduler at {scheduler} ({error}); check the address") from None
    with client:
        ahead = 2 * max(sum(client.nthreads().values()), 1)
        running = collections.deque[Any]()
        for chunk in chunks:
            running.append(client.submit(simulate, experiment, chunk, pure=False))
            if len(running) >= ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
