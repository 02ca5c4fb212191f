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


class Lane:
    """Does its jobs in order, on a daemon thread, so that one that hangs never keeps the process alive."""

    def __init__(self, crew: "Crew", name: str, watched: bool) -> None:
        self.name = name
        """Who is at work here."""
        self.watched = watched
        """False if its jobs have deadlines of their own. Then nobody else waits for it, or tells of a hang."""
        self.posted = 0
        self.finished = 0
        self._crew = crew
        self._jobs: queue.SimpleQueue[tuple[Callable[[], object], bool] | None] = queue.SimpleQueue()
        self._began_at: float | None = None
        self._closed = False
        self.thread = threading.Thread(target=self._work, name=f"tankrig {name}", daemon=True)

    @property
    def backlog(self) -> int:
        """The jobs that are waiting or under way."""
        return self.posted - self.finished

    @property
    def busy_s(self) -> float:
        """How long the present job has lasted."""
        began_at = self._began_at
        return 0.0 if began_at is None else time.monotonic() - began_at

    def post(self, job: Callable[[], object], awaited: bool = False) -> None:
        """It never blocks. Lock-step takes no sample until every `awaited` job is done.

        An error in the job closes the rig.
        """
        with self._crew.progress:
            if not self._closed:
                self.posted += 1
                self._crew.awaited += awaited
                self._jobs.put((job, awaited))

    def ask(self, work: Callable[[], Result]) -> Future[Result]:
        """`post`, for work whose result or error is for the asker."""
        answer: Future[Result] = Future()

        def job() -> None:
            try:
                answer.set_result(work())
            except BaseException as error:
                answer.set_exception(self._as_error(error))

        self.post(job)
        return answer

    def close(self) -> None:
        """The jobs that are already posted are still done."""
        with self._crew.progress:
            self._closed = True
            self._jobs.put(None)

    def _as_error(self, error: BaseException) -> BaseException:
        return exit_error(self.name, error) if isinstance(error, SystemExit) else error

    def resting(self) -> None:
        """For a job that has made progress, or waits against a deadline, and so does not hang."""
        self._began_at = None

    def working_for(self, name: str) -> None:
        """For a job that does the work of several in turn."""
        self.name = name
        self._began_at = time.monotonic()

    def _work(self) -> None:
        while item := self._jobs.get():
            job, awaited = item
            self._began_at = time.monotonic()
            try:
                job()
            except BaseException as error:
                self._crew.fail(self._as_error(error))
            self._began_at = None
            self._crew.note_finished(self, awaited)
        self._crew.retire(self)


class Crew:
    """The lanes of one rig. `wake` is called when the last awaited job is done, and `fail` with any error."""

    def __init__(self, wake: Callable[[], None], fail: Callable[[BaseException], None]) -> None:
        self.wake = wake
        self.fail = fail
        self.progress = threading.Condition(threading.RLock())
        self.awaited = 0
        self.lanes: tuple[Lane, ...] = ()

    def lane(self, name: str, watched: bool = True) -> Lane:
        lane = Lane(self, name, watched)
        with self.progress:
            self.lanes = (*self.lanes, lane)
        lane.thread.start()
        return lane

    @property
    def inside(self) -> bool:
        """Whether the caller is itself a job."""
        caller = threading.current_thread()
        return any(lane.thread is caller for lane in self.lanes)

    def note_finished(self, lane: Lane, awaited: bool) -> None:
        with self.progress:
            lane.finished += 1
            self.awaited -= awaited
            idle = awaited and not self.awaited
            self.progress.notify_all()
        if idle:
            self.wake()

    def retire(self, lane: Lane) -> None:
        with self.progress:
            self.lanes = tuple(each for each in self.lanes if each is not lane)

    def catch_up(self, patience_s: float) -> None:
        """Let each lane do what it has been given so far. The oldest comes first, as it may feed the others."""
        if self.inside:
            return  # two jobs could wait for each other
        deadline = time.monotonic() + patience_s
        for lane in self.lanes:
            if lane.watched and lane.backlog:
                self.wait_for(lane, deadline - time.monotonic())

    def wait_for(self, lane: Lane, patience_s: float, stuck_s: float = STUCK_S) -> bool:
        """Says whether the lane has done what it had been given."""
        deadline = time.monotonic() + patience_s
        with self.progress:
            target = lane.posted
            while lane.finished < target and time.monotonic() < deadline and lane.busy_s < stuck_s:
                self.progress.wait(0.05)
            return lane.finished >= target

    def close(self) -> None:
        for lane in self.lanes:
            lane.close()
