"""Jobs for the tests of a worker, in a module that its process can import."""

import os
import time

from seqdesign.common import progress
from seqdesign.common.errors import InputError


def own_id():
    yield {"event": "id", "id": os.getpid()}


def endless(has_checkpoints):
    with progress.task("Waiting") as advance:
        while True:
            time.sleep(0.01)
            if has_checkpoints:
                advance(1)
    yield


def refusing():
    raise InputError("No.")


def dying():
    os._exit(9)
