"""Warnings that point at the user's line, however deep inside the package they arise."""

import inspect
import warnings


def warn_caller(message: str, category: type[Warning]) -> None:
    """Give a warning at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("qpalgebra."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
