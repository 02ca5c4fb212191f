"""Threads for all the work that must not delay the link: users' code, diagnosis, printing and the disk."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from models.base import exit_error

Result = TypeVar("Result")
STUCK_S = 3.0  # a job that has lasted so long is no longer waited for


class Worker:
    """Does its jobs in order, on a daemon thread, so that one that hangs never keeps the process alive."""

    def __init__(self, pool: "WorkerPool", name: str, watched: bool) -> None:
        self.name = name
        """Who is at work here."""
        self.watched = watched
        """False if its jobs have deadlines of their own. Then nobody else waits for it, or tells of a hang."""
        self.submitted = 0
        self.finished = 0
        self._pool = pool
        self._jobs: queue.SimpleQueue[tuple[Callable[[], object], bool] | None] = queue.SimpleQueue()
        self._began_at: float | None = None
        self._closed = False
        self.thread = threading.Thread(target=self._work, name=f"tankrig {name}", daemon=True)

    @property
    def backlog(self) -> int:
        """The jobs that are waiting or under way."""
        return self.submitted - self.finished

    @property
    def busy_s(self) -> float:
        """How long the present job has lasted."""
        began_at = self._began_at
        return 0.0 if began_at is None else time.monotonic() - began_at

    def submit(self, job: Callable[[], object], awaited: bool = False) -> None:
        """Queue a job, without blocking. Lock-step takes no sample until every `awaited` job is done.

        An error in the job closes the rig.
        """
        with self._pool.progress:
            if not self._closed:
                self.submitted += 1
                self._pool.awaited += awaited
                self._jobs.put((job, awaited))

    def ask(self, work: Callable[[], Result]) -> Future[Result]:
        """Queue work, and return a future for its result or its error."""
        answer: Future[Result] = Future()

        def job() -> None:
            try:
                answer.set_result(work())
            except BaseException as error:
                answer.set_exception(self._as_error(error))

        self.submit(job)
        return answer

    def close(self) -> None:
        """The jobs that are already submitted are still done."""
        with self._pool.progress:
            self._closed = True
            self._jobs.put(None)

    def _as_error(self, error: BaseException) -> BaseException:
        return exit_error(self.name, error) if isinstance(error, SystemExit) else error

    def resting(self) -> None:
        """Note that the job has made progress, or waits against a deadline, and so does not hang."""
        self._began_at = None

    def working_for(self, name: str) -> None:
        """Name whose work a job does now, if it does that of several in turn."""
        self.name = name
        self._began_at = time.monotonic()

    def _work(self) -> None:
        while item := self._jobs.get():
            job, awaited = item
            self._began_at = time.monotonic()
            try:
                job()
            except BaseException as error:
                self._pool.fail(self._as_error(error))
            self._began_at = None
            self._pool.note_finished(self, awaited)
        self._pool.retire(self)


class WorkerPool:
    """The workers of one rig. `wake` is called when the last awaited job is done, and `fail` with any error."""

    def __init__(self, wake: Callable[[], None], fail: Callable[[BaseException], None]) -> None:
        self.wake = wake
        self.fail = fail
        self.progress = threading.Condition(threading.RLock())
        self.awaited = 0
        self.workers: tuple[Worker, ...] = ()

    def worker(self, name: str, watched: bool = True) -> Worker:
        worker = Worker(self, name, watched)
        with self.progress:
            self.workers = (*self.workers, worker)
        worker.thread.start()
        return worker

    @property
    def inside(self) -> bool:
        """Whether the caller is itself a job."""
        caller = threading.current_thread()
        return any(worker.thread is caller for worker in self.workers)

    def note_finished(self, worker: Worker, awaited: bool) -> None:
        with self.progress:
            worker.finished += 1
            self.awaited -= awaited
            idle = awaited and not self.awaited
            self.progress.notify_all()
        if idle:
            self.wake()

    def retire(self, worker: Worker) -> None:
        with self.progress:
            self.workers = tuple(each for each in self.workers if each is not worker)

    def catch_up(self, patience_s: float) -> None:
        """Let each worker do what it has been given so far. The oldest comes first, as it may feed the others."""
        if self.inside:
            return  # two jobs could wait for each other
        deadline = time.monotonic() + patience_s
        for worker in self.workers:
            if worker.watched and worker.backlog:
                self.wait_for(worker, deadline - time.monotonic())

    def wait_for(self, worker: Worker, patience_s: float, stuck_s: float = STUCK_S) -> bool:
        """Wait until the worker has done what it had been given, and return whether it has."""
        deadline = time.monotonic() + patience_s
        with self.progress:
            target = worker.submitted
            while worker.finished < target and time.monotonic() < deadline and worker.busy_s < stuck_s:
                self.progress.wait(0.05)
            return worker.finished >= target

    def close(self) -> None:
        for worker in self.workers:
            worker.close()
