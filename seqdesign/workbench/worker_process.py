"""The inside of a worker: it takes one job at a time from a pipe, and sends back its events."""

import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from seqdesign.common.errors import SeqDesignError
from seqdesign.workbench.checkpoints import Cancelled, checkpoints

Event = dict[str, Any]
"""A message to the page. Its key `event` says which."""
Job = Callable[[], Iterator[Event]]

STARTED, FINISHED, FORGET_CANCEL = "started", "finished", "forget the cancel"
OUT_OF_MEMORY = "Out of memory. Ask for a smaller matrix or fewer shots."
OUR_FAULT = (
    "This is a fault in seqdesign or its install, and no verdict on your file. Please report it "
    "with the lines in the terminal."
)
_BACKGROUND_NICENESS = 10
# pypulseq comes first: from deep inside a chain of imports, it takes longer to load.
_JOB_MODULES = ("pypulseq", "seqdesign.workbench.card", "seqdesign.workbench.previews")


def serve_jobs(
    pipe: Connection,
    cancel: Connection,
    scratch: str,
    is_background: bool,
    thresholds: tuple[int, ...],
) -> None:
    """Until the server ends. Temporary files go into `scratch`, which the server removes.

    A job is cancelled while a message waits in `cancel`. `thresholds` are the garbage collector's.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that nothing stays half written
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    tempfile.tempdir = scratch
    gc.set_threshold(*thresholds)
    if is_background and hasattr(os, "nice"):
        os.nice(_BACKGROUND_NICENESS)
    for module in _JOB_MODULES:
        import_module(module)
    sending = threading.Lock()  # A job's own threads may report their steps too.

    def send(message: object) -> None:
        with sending:
            pipe.send(message)

    while True:
        try:
            job = pipe.recv()
            if job == FORGET_CANCEL:
                cancel.recv()
                continue
        except EOFError:
            return
        send(STARTED)
        try:
            with checkpoints(cancel.poll, lambda text: send({"event": "step", "text": text})):
                for event in job():
                    send(event)
        except Cancelled:
            pass
        except SeqDesignError as error:
            send({"event": "refused", "text": str(error)})
        except MemoryError:
            send({"event": "fault", "text": OUT_OF_MEMORY})
        except Exception:
            traceback.print_exc()
            send({"event": "fault", "text": OUR_FAULT})
        send(FINISHED)


def _end_with_the_server() -> None:
    """Even one that was killed, and so could not end its workers."""
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(1)
