"""A newer job cancels the older, and a worker outlasts whatever its jobs do."""

from functools import partial
from queue import Queue

import pytest

from seqdesign.workbench.worker import Worker
from tests.workbench import jobs

LONG_ENOUGH = 120  # s, even for a new process on a busy machine


def submitted(worker, job):
    events = Queue()
    worker.submit(job, events.put)
    return iter(partial(events.get, timeout=LONG_ENOUGH), None)


def process_id(worker):
    (event,) = submitted(worker, jobs.own_id)
    return event["id"]


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    worker = Worker(tmp_path_factory.mktemp("scratch"), patience=1.0)
    yield worker
    worker.begin_closing()
    worker.wait_until_closed()


@pytest.mark.parametrize("has_checkpoints", [True, False])
def test_a_newer_job_stops_the_older_and_replaces_only_a_stuck_process(worker, has_checkpoints):
    before = process_id(worker)
    older = submitted(worker, partial(jobs.endless, has_checkpoints))
    assert next(older) == {"event": "step", "text": "Waiting"}
    assert (process_id(worker) == before) == has_checkpoints
    assert list(older) == [{"event": "cancelled"}]
    # The next job with checkpoints is not taken for cancelled.
    assert next(submitted(worker, partial(jobs.endless, True)))["event"] == "step"


def test_a_refusal_is_an_event_and_a_death_is_no_verdict(worker):
    assert list(submitted(worker, jobs.refusing)) == [{"event": "refused", "text": "No."}]
    before = process_id(worker)
    (lost,) = submitted(worker, jobs.dying)
    assert (lost["event"], lost["text"].endswith("Nothing was judged.")) == ("fault", True)
    assert process_id(worker) != before
