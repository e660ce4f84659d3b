"""The sum over the points, in tasks that any executor may compute.

The tasks depend on the inputs alone and are added up in their own order, so the result is the
same to the last bit whoever computes them, and wherever a run was interrupted.
"""

import contextlib
import functools
import itertools
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from typing import Any

import attrs
import numpy as np

from qpalgebra._elements import Backend, Factors, Points
from qpalgebra._support.checks import Array
from qpalgebra._support.progress import Progress, progress_meter
from qpalgebra.projection._checkpoint import Checkpoint
from qpalgebra.projection._quadrature import Arc, Quadrature
from qpalgebra.shell import Basis, rotation

_ASSUMED_WORKERS = 32  # of an executor that does not tell

Task = list[Arc]


@attrs.frozen(eq=False)
class Job:
    """All that a worker needs. A task has at most ``task_size`` orientations, in ``task_arcs``."""

    basis: Basis
    quadrature: Quadrature
    backend: Backend
    task_size: int
    task_arcs: int

    def tasks(self) -> Iterator[Task]:
        task: Task = []
        size = 0
        for arc in self.quadrature.orientations.arcs(self.task_size):
            if size + len(arc.turns) > self.task_size or len(task) == self.task_arcs:
                yield task
                task, size = [], 0
            task.append(arc)
            size += len(arc.turns)
        if task:
            yield task

    def points(self, task: Task) -> int:
        return self.quadrature.gauge.size * sum(len(arc.turns) for arc in task)

    def compute(self, task: Task) -> list[Array]:
        """For each arc, the sums over the gauge points and α, as [K, operator, a, b]."""
        orientations, sums = self.quadrature.orientations, []
        tilted = functools.lru_cache(maxsize=1)(functools.partial(rotation, self.basis, 0))
        gauge, modes = self.quadrature.gauge, self.basis.modes
        is_proton = np.arange(modes) < self.basis.proton_modes
        outer = Factors(gauge.outer, gauge.outer_weights)
        inner = Factors(np.where(is_proton, gauge.inner[:, None], 1), gauge.inner_weights)
        for arc in task:
            alphas, beta, gamma = orientations.angles(arc)
            phases = np.exp(-0.5j * np.outer([*alphas, gamma], self.basis.two_m))
            matrix = tilted(beta).matrix[modes:, modes:].T * phases[-1]
            weights = orientations.fourier_weights(arc)[:, None]
            points = Points(matrix[None], phases[:-1], weights, outer, inner)
            sums.append(self.backend.sums(points).values)
        return sums


def _worker_count(executor: Any) -> int:
    """Executors have no common way to tell: these are mpi4py's and the standard library's."""
    count = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) else _ASSUMED_WORKERS


def _computed(
    job: Job, tasks: Iterator[Task], executor: Executor | None
) -> Generator[tuple[Task, list[Array]], None, None]:
    """The tasks in order, with their sums. Only two for each worker are ever outstanding."""
    if executor is None:
        yield from ((task, job.compute(task)) for task in tasks)
        return
    waiting: deque[tuple[Task, Future[list[Array]]]] = deque()
    window = 2 * _worker_count(executor)
    try:
        while True:
            for task in itertools.islice(tasks, window + 1 - len(waiting)):
                waiting.append((task, executor.submit(job.compute, task)))
            if not waiting:
                return
            task, future = waiting.popleft()
            yield task, future.result()
    finally:
        for _, future in waiting:
            future.cancel()


def run(
    job: Job,
    totals: list[Array],
    executor: Executor | None,
    checkpoint: Checkpoint | None,
    progress: Progress,
) -> None:
    """Add all points of the job to ``totals``, one array for each of its spins."""
    done = saved = checkpoint.restore(totals) if checkpoint else 0
    tasks = job.tasks()
    skipped = sum(map(job.points, itertools.islice(tasks, done)))
    whole = True  # False while a task is half added
    try:
        with (
            progress_meter(progress, job.quadrature.size, "points") as advance,
            contextlib.closing(_computed(job, tasks, executor)) as results,
        ):
            if skipped:
                advance(skipped)
            for task, sums in results:
                whole = False
                with np.errstate(over="ignore", invalid="ignore"):
                    for arc, part in zip(task, sums, strict=True):
                        job.quadrature.orientations.accumulate(totals, arc, part)
                done += 1
                whole = True
                if checkpoint and checkpoint.due:
                    checkpoint.write(totals, done)
                    saved = done
                advance(job.points(task))
    finally:
        if checkpoint and whole and done > saved:
            checkpoint.write(totals, done)
