"""Threads over chunks of work that release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from qpalgebra._support.checks import integer

_Result = TypeVar("_Result")


def thread_count(threads: int | None) -> int:
    """``threads``; by default what the environment asks for, or else the cores we may use."""
    if threads is not None:
        return integer(threads, "threads", minimum=1)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(name, "").split(",")[0].strip()
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A pool that gives results in order. Leaving it, as on Ctrl-C, drops waiting chunks."""

    def __init__(self, threads: int) -> None:
        self._ahead = 2 * threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def run(self, chunks: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """Call each chunk. Only a few results wait at any time, which bounds the memory."""
        if self._pool is None:
            yield from (chunk() for chunk in chunks)
            return
        pending: deque[Future[_Result]] = deque()
        for chunk in chunks:
            pending.append(self._pool.submit(chunk))
            if len(pending) > self._ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
