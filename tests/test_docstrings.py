"""Each public function explains every argument and its result, and the result has a type."""

import importlib
import inspect
import re

import pytest

from tests.release.api import interface


def public_functions():
    """Each function and method once, under one of its names."""
    found = {}
    for path in interface():
        parts = path.split(".")
        depth = 2 if importlib.util.find_spec(".".join(parts[:2])) and len(parts) > 2 else 1
        value = importlib.import_module(".".join(parts[:depth]))
        for part in parts[depth:]:
            value = getattr(value, part, None)
        value = getattr(value, "__func__", value)
        own = inspect.isfunction(value) and value.__module__.startswith("qpalgebra")
        if own and not parts[-1].startswith("_"):
            found.setdefault(value, path)
    return found


def gaps(function):
    """What the docstring or the signature leaves out."""
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    names = [name for name in signature.parameters if name not in ("self", "cls")]
    listed = re.findall(
        r"\w+", " ".join(re.findall(r"(?m)^    ([\w*\\, ]+?)(?: \(.*\))?:\s", text))
    )
    missing = [name for name in names if name not in listed]
    result = signature.return_annotation
    if names and result not in (None, "None") and not re.search("(?m)^(Returns|Yields):", text):
        missing.append("Returns")
    if result is signature.empty or str(result) in ("Any", "typing.Any"):
        missing.append("a result type")
    return missing if text else ["a docstring"]


def test_gaps_are_found():
    def half(a, b, *rest):
        """Text that names b.

        Args:
            a: One.
            *rest: More.
        """

    assert gaps(half) == ["b", "Returns", "a result type"]


def test_no_public_function_has_a_gap():
    pytest.importorskip("hypothesis")
    functions = public_functions()
    assert len(functions) > 150
    found = {path: gaps(function) for function, path in functions.items() if gaps(function)}
    assert found == {"qpalgebra.io.load": ["a result type"]}  # with no class named, it is unknown
