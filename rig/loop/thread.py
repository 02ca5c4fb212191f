"""The one thread that owns the link. It serves commands, polls when it is time, and ends callers' waits."""

import contextlib
import threading
from concurrent.futures import Future, wait

from rig.loop.engine import Engine
from rig.loop.signals import stopped_by_signals
from rig.loop.waits import Wait
from rig.loop.workers import WorkerPool

CLOSE_TIMEOUT_S = 30.0


class LoopThread:
    def __init__(self, engine: Engine, pool: WorkerPool) -> None:
        self.free_running = False
        self.log_failure: str | None = None
        self._engine = engine
        self._supervisor = engine.supervisor
        self._recorder = engine.recorder
        self._inbox = engine.inbox
        self._pool = pool
        self._made_safe: Future[None] = Future()
        self._finished: Future[None] = Future()
        threading.Thread(target=self._live, name="tankrig loop", daemon=True).start()

    def add_wait(self, waiting: Wait) -> None:
        """Begin a caller's wait, on the link's thread."""
        waiting.start = self._recorder.samples_ever
        self._recorder.waits = (*self._recorder.waits, waiting)

    def close(self) -> bool:
        """End the thread. Return False if it is stuck, and has not made the rig safe."""
        self._inbox.close()
        if self._pool.inside:  # closing waits for the workers
            return True
        patience_s = CLOSE_TIMEOUT_S + self._engine.exchange.drive.longest_return_s
        while True:
            with contextlib.suppress(KeyboardInterrupt):  # a second Ctrl-C must not cut the clean-up short
                if not wait([self._made_safe], patience_s).done:
                    return False
                self._finished.result()
                return True

    def _live(self) -> None:
        try:
            with stopped_by_signals(self._stop_soon):
                while not self._inbox.closing:
                    self._turn()
        except BaseException as error:
            self._inbox.fail(error)
        with contextlib.ExitStack() as steps:  # every step is tried, last first
            steps.callback(self._finished.set_result, None)
            steps.callback(self._pool.close)
            steps.callback(self._release_waits)
            steps.callback(self._finish_log)
            steps.callback(self._made_safe.set_result, None)
            steps.callback(self._inbox.seal)
            steps.callback(self._engine.connection.close)
            self._supervisor.shut_down()

    def _stop_soon(self) -> None:
        def stop() -> None:
            if self._supervisor.running:
                self._supervisor.stop("by a signal to end the program")

        self._inbox.submit(stop)

    def _turn(self) -> None:
        time = self._engine.time
        self._inbox.serve(time.clock.wait_s(self._pace()), self._recorder.deliver)
        self._end_waits()
        # Checked after every command too, so that a flood of them cannot starve the interlocks.
        pace = self._pace()
        if not self._inbox.closing and time.clock.wait_s(pace) <= 0:
            self._engine.poll(pace)
            self._end_waits()

    def _pace(self) -> float:
        """Return how fast the water may go. In lock-step it is 0 until the last sample has been judged and heard."""
        if self._pool.awaited or not self._supervisor.phase.samples:
            return 0.0
        waits = self._recorder.waits
        if any(each.final for each in waits) or not (waits or self.free_running):
            return 0.0
        speed = self._engine.time.speed
        people_turn_valves = self._engine.schedule.prompt and self._supervisor.running
        return min(speed, 1.0) if people_turn_valves else speed

    def _end_waits(self) -> None:
        if self._inbox.closing:
            return  # they end once the rig is safe
        for waiting in self._recorder.waits:
            final = waiting.final  # read first: once it is set, all that heard its sample are counted as awaited
            if waiting.dropped:
                self._remove(waiting)
            elif error := self._supervisor.failure():
                self._remove(waiting)
                waiting.done.set_exception(error)
            elif self._engine.time.clock.water_waits and self._pool.awaited:
                continue
            elif waiting.last and (final or waiting.is_counted_out(self._recorder.samples_ever)):
                self._inbox.close()
            elif final:
                self._remove(waiting)
                waiting.done.set_result(final)

    def _remove(self, waiting: Wait) -> None:
        self._recorder.waits = tuple(each for each in self._recorder.waits if each is not waiting)

    def _finish_log(self) -> None:
        self.log_failure = self._recorder.finish(self._inbox.end)

    def _release_waits(self) -> None:
        for waiting in self._recorder.waits:
            if waiting.final and not self._inbox.error:
                waiting.done.set_result(waiting.final)
            else:
                waiting.done.set_exception(self._inbox.ending())
