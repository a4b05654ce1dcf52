"""A process that stays warm between jobs, and in which a newer job cancels the older."""

import gc
import multiprocessing
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from seqdesign.workbench.worker_process import (
    FINISHED,
    FORGET_CANCEL,
    OUR_FAULT,
    STARTED,
    Event,
    Job,
    serve_jobs,
)

_POLL = 0.02  # s between two looks at whether a job is still wanted
_TIME_TO_CLEAN_UP = 1.0  # s
_LOST = "The worker process ended, perhaps for lack of memory. Nothing was judged."


@dataclass
class Assignment:
    """`report` gets each event of the `job`, and then None. It is called from another thread."""

    job: Job
    report: Callable[[Event | None], None]
    is_cancelled: bool = False


class Worker:
    """A cancelled job stops at its next checkpoint. If none comes, its process is replaced.

    Args:
        patience: For how long to wait for that checkpoint, in s.
        is_background: Whether its work gives way to the other workers'.
    """

    def __init__(self, scratch: Path, patience: float, is_background: bool = False) -> None:
        self._scratch, self._patience, self._is_background = scratch, patience, is_background
        self._assignments: SimpleQueue[Assignment | None] = SimpleQueue()
        self._newest: Assignment | None = None
        self._process: multiprocessing.process.BaseProcess | None = None
        self._is_closing = False
        self._thread = threading.Thread(target=self._dispatch, daemon=True)
        self._thread.start()

    def submit(self, job: Job, report: Callable[[Event | None], None]) -> Assignment:
        self.cancel()
        self._newest = Assignment(job, report)
        self._assignments.put(self._newest)
        return self._newest

    def warm_up(self) -> None:
        """Start the process now, so that the first job need not wait for its imports."""
        self._start_process()

    def cancel(self) -> None:
        if self._newest is not None:
            self._newest.is_cancelled = True

    def begin_closing(self) -> None:
        self._is_closing = True
        self.cancel()
        self._assignments.put(None)

    def wait_until_closed(self) -> None:
        self._thread.join()

    def _dispatch(self) -> None:
        while (assignment := self._assignments.get()) is not None:
            try:
                if not assignment.is_cancelled:
                    self._run(assignment)
            except (EOFError, OSError):
                self._end_process()
                assignment.report({"event": "fault", "text": _LOST})
            except Exception:  # This thread must go on, or every later job would wait for ever.
                traceback.print_exc()
                self._end_process()
                assignment.report({"event": "fault", "text": OUR_FAULT})
            if assignment.is_cancelled:
                assignment.report({"event": "cancelled"})
            assignment.report(None)
        self._end_process()

    def _run(self, assignment: Assignment) -> None:
        if self._process is None or not self._process.is_alive():
            self._start_process()
        self._pipe.send(assignment.job)
        has_started, deadline = False, None
        while True:
            if self._pipe.poll(_POLL):
                message = self._pipe.recv()
                if message == FINISHED:
                    break
                if message == STARTED:
                    has_started = True
                elif not assignment.is_cancelled:
                    assignment.report(message)
            # Patience counts only once the process has done its imports, as a new one must too.
            if assignment.is_cancelled and has_started and deadline is None:
                self._cancel.send(None)
                deadline = time.monotonic() + self._patience
            if self._is_closing or (deadline is not None and time.monotonic() > deadline):
                self._end_process()
                return
        if deadline is not None:
            self._pipe.send(FORGET_CANCEL)

    def _start_process(self) -> None:
        # A fork would copy the server's threads and locks in whatever state they are.
        context = multiprocessing.get_context("spawn")
        self._pipe, their_pipe = context.Pipe()
        their_cancel, self._cancel = context.Pipe(duplex=False)
        settings = (str(self._scratch), self._is_background, gc.get_threshold())
        self._process = context.Process(
            target=serve_jobs, args=(their_pipe, their_cancel, *settings), daemon=True
        )
        self._process.start()
        their_pipe.close()
        their_cancel.close()

    def _end_process(self) -> None:
        if (process := self._process) is None:
            return
        process.terminate()
        process.join(_TIME_TO_CLEAN_UP if self._is_closing else _POLL)
        process.kill()
        process.join()
        self._pipe.close()
        self._cancel.close()
        self._process = None
