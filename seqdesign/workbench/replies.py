"""Between HTTP and the workbench's own functions: checked requests in, JSON out."""

import asyncio
import base64
import dataclasses
import json
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from seqdesign.common.errors import SeqDesignError
from seqdesign.workbench.checkpoints import Cancelled
from seqdesign.workbench.folder import OutsideError
from seqdesign.workbench.worker import Worker
from seqdesign.workbench.worker_process import OUR_FAULT, OUT_OF_MEMORY, Event, Job


class SlowReply(NamedTuple):
    """The events of a `job` in a `worker`, sent as they come, one line of JSON each.

    Attributes:
        prepare: Makes each event ready for the page.
        first: An event that goes before them.
        outlives_page: Whether the job goes on when nobody listens any more.
    """

    worker: Worker
    job: Job
    prepare: Callable[[Event], Event] = lambda event: event
    first: Event | None = None
    outlives_page: bool = False


def route(answer: Callable[[Any], Event | SlowReply]) -> Route:
    """POST /api/NAME for a function called NAME, whose argument `request` is a pydantic model.

    A refusal is an ordinary reply, with the event "refused". Only a request that the page would
    never send gets an error's status.
    """
    model: type[BaseModel] = get_type_hints(answer)["request"]

    async def endpoint(request: Request) -> Response:
        try:
            asked = model.model_validate_json(await request.body())
        except (ValidationError, ClientDisconnect):
            return _json({"event": "fault", "text": "The request is not one of the page's."}, 400)
        try:
            reply = await run_in_threadpool(_unless_cancelled, answer, asked)
        except SeqDesignError as error:
            status = 403 if isinstance(error, OutsideError) else 200
            return _json({"event": "refused", "text": str(error)}, status)
        except MemoryError:
            return _json({"event": "fault", "text": OUT_OF_MEMORY}, 500)
        except Exception:
            traceback.print_exc()
            return _json({"event": "fault", "text": OUR_FAULT}, 500)
        if isinstance(reply, SlowReply):
            return StreamingResponse(_submitted(reply), media_type="application/x-ndjson")
        return _json(reply)

    return Route(f"/api/{answer.__name__}", endpoint, methods=["POST"])


def _unless_cancelled(
    answer: Callable[[Any], Event | SlowReply], asked: BaseModel
) -> Event | SlowReply:
    try:
        return answer(asked)
    except Cancelled:
        return {"event": "cancelled"}


def _submitted(reply: SlowReply) -> AsyncIterator[bytes]:
    loop, events = asyncio.get_running_loop(), asyncio.Queue[Event | None]()

    def report(event: Event | None) -> None:
        try:
            prepared = event and reply.prepare(event)
        except Exception:  # The worker's thread must go on, whatever happens here.
            traceback.print_exc()
            prepared = {"event": "fault", "text": OUR_FAULT}
        with suppress(RuntimeError):  # The server has stopped.
            loop.call_soon_threadsafe(events.put_nowait, prepared)

    assignment = reply.worker.submit(reply.job, report)

    async def lines() -> AsyncIterator[bytes]:
        try:
            if reply.first is not None:
                yield _line(reply.first)
            while (event := await events.get()) is not None:
                yield _line(event)
        finally:
            if not reply.outlives_page:
                assignment.is_cancelled = True

    return lines()


def _json(event: Event, status: int = 200) -> Response:
    return Response(_line(event), status, media_type="application/json")


def _line(event: Event) -> bytes:
    return json.dumps(event, default=_plain, allow_nan=False).encode() + b"\n"


def _plain(value: Any) -> Any:
    """Arrays go as base64, in the form that Plotly reads. That is far quicker than their digits."""
    if isinstance(value, np.ndarray):
        return {"dtype": "f8", "bdata": base64.b64encode(value.astype("<f8").tobytes()).decode()}
    if isinstance(value, BaseModel):
        return value.model_dump()
    if dataclasses.is_dataclass(value):
        return vars(value)
    return value.item()  # one of NumPy's scalars
