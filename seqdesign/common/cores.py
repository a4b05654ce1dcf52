"""How many cores a piece of work may use. Pieces that run side by side get one each."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
MAX_THREADS = 8
"""One image gains nothing from more, and each thread holds arrays of its own."""

_is_shared: ContextVar[bool] = ContextVar("is_shared", default=False)


def usable_cores() -> int:
    """A cluster's job is often given only a few of its machine's cores."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def own_cores() -> int:
    return 1 if _is_shared.get() else min(usable_cores(), MAX_THREADS)


@contextmanager
def one_core() -> Iterator[None]:
    """The enclosed work starts no threads for its transforms, as other work has the other cores."""
    token = _is_shared.set(True)
    try:
        yield
    finally:
        _is_shared.reset(token)


@lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> ThreadpoolController:
    """Finding the pools means reading the process's memory map. Only an import adds one."""
    return ThreadpoolController()


class _SerialBlas:
    """The limit holds for the whole process, so it is lifted when its last user is done."""

    def __init__(self) -> None:
        self._users, self._lock = 0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()
"""Within `with serial_blas`, BLAS starts no threads that would compete with ours."""


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """The result of `work` for each item, in order."""
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
