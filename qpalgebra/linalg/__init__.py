"""Pfaffians of real and complex antisymmetric matrices, one at a time or stacked."""

import importlib
from typing import Any

from qpalgebra.linalg._pfaffian import pfaffian, slogpf

__all__ = ["pfaffian", "slogpf"]

# For the other packages. These are compiled, so they load numba, on first use.
_COMPILED = {"eliminate": "_elimination", "reduce_to_blocks": "_complete_pivoting"}


def __getattr__(name: str) -> Any:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_COMPILED[name]}"), name)
    return globals()[name]
