import queue
import threading

import pytest

from rig import Rig, Sample
from rig.loop.workers import WorkerPool


def test_an_error_in_a_job_is_reported_and_later_jobs_still_run():
    errors = queue.SimpleQueue()
    pool = WorkerPool(lambda: None, errors.put)
    worker = pool.worker("a test")
    worker.submit(lambda: 1 / 0)
    assert worker.ask(lambda: "next").result(timeout=60) == "next"
    assert isinstance(errors.get_nowait(), ZeroDivisionError)
    pool.close()


def test_lock_step_takes_no_sample_until_the_listeners_have_heard_the_last():
    ahead = []
    with Rig(speed="max") as rig:

        def slow(message):
            if isinstance(message, Sample):
                threading.Event().wait(0.05)
                ahead.append(rig.samples - round(message.t / rig.period_s) - 1)

        rig.subscribe(slow)
        rig.run(8)
    assert ahead == [0] * 8


def test_an_error_in_a_listener_ends_the_run():
    with pytest.raises(ZeroDivisionError), Rig(speed="max") as rig:
        rig.subscribe(lambda message: 1 / 0 if isinstance(message, Sample) else None)
        rig.run(50)
