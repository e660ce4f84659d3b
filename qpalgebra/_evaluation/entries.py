"""Nested lists, tuples and arrays of expressions, taken entry by entry."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import copy_context
from typing import Any, TypeAlias, TypeVar

import numpy as np

from qpalgebra._evaluation.evaluator import list_entries, list_memos
from qpalgebra._gaussian.precision import current_entry
from qpalgebra._support.checks import Array
from qpalgebra._support.progress import Progress, progress_meter
from qpalgebra.errors import QPAlgebraError, ShapeError

Result = TypeVar("Result")
Nest: TypeAlias = list[Any] | tuple[Any, ...] | Array
NESTS = (list, tuple, np.ndarray)
_DEEPEST = 32  # NumPy's limit on the number of axes


def _is_nested(value: object) -> bool:
    return isinstance(value, NESTS) and getattr(value, "ndim", 1) > 0


class Entries:
    """The entries of a rectangular nest, in C order."""

    def __init__(self, nest: Any) -> None:
        self.shape: tuple[int, ...] = ()
        self.flat: list[Any] = [nest]
        while any(map(_is_nested, self.flat)):
            self._open_one_level()
        self.flat = [x.item() if isinstance(x, np.ndarray) else x for x in self.flat]

    def _open_one_level(self) -> None:
        lengths = [len(item) if _is_nested(item) else None for item in self.flat]
        for index, length in enumerate(lengths):
            if length != lengths[0]:
                first, other = (
                    "no list" if n is None else f"a list of length {n}"
                    for n in (lengths[0], length)
                )
                raise ShapeError(
                    f"Entry {self._place(index)} is {other}, but entry {self._place(0)} is "
                    f"{first}. Make the lists rectangular, or evaluate them one by one."
                )
        if len(self.shape) == _DEEPEST:
            raise ShapeError(f"The lists are nested more than {_DEEPEST} deep. Flatten them.")
        first = self.flat[0]
        self.flat = [x for item in self.flat for x in _rows(item)]
        self.shape += (
            first.shape if isinstance(first, np.ndarray) and not self.flat else (len(first),)
        )

    def _place(self, index: int) -> str:
        return str([int(k) for k in np.unravel_index(index, self.shape)])

    def map(self, compute: Callable[[Any], Result], progress: Progress = False) -> list[Result]:
        """``compute`` of each entry. An error or a warning names the entry that it comes from."""
        results: list[Result] = []

        def heading() -> str:
            return f"Entry {self._place(len(results))}: "

        def run(advance: Callable[[int], object]) -> None:
            current_entry.set(heading)
            list_memos.set({})
            list_entries.set(self.flat)
            for entry in self.flat:
                try:
                    results.append(compute(entry))
                except QPAlgebraError as error:
                    error.args = (heading() + str(error),)
                    raise
                advance(1)

        with progress_meter(progress, len(self.flat), "entries") as advance:
            copy_context().run(run, advance)
        return results


def _rows(item: Any) -> Any:
    return np.asarray(item) if isinstance(item, np.ndarray) else item  # a np.matrix stays 2-D
