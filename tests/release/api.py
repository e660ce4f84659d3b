"""The public interface as data. ``python -m tests.release.api`` prints it, to record a release."""

import importlib
import inspect
import json
import pkgutil

import qpalgebra

_ARITHMETIC = "add radd sub rsub mul rmul matmul rmatmul truediv rtruediv pow neg pos"
_PROTOCOLS = {f"__{name}__" for name in f"{_ARITHMETIC} call getitem iter len contains".split()}
# Users make nodes with functions and class methods; a subclass of Projector is their own.
_PRIVATE_FIELDS = {"form", "coefficient"}


def parameters(function):
    """[name, kind, default] of each parameter; the default as text, or None if there is none."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("qpalgebra")]
    names = {name for base in own for name in (*vars(base), *getattr(base, "__annotations__", ()))}
    return sorted({n for n in names if not n.startswith("_") or n in _PROTOCOLS} - _PRIVATE_FIELDS)


def interface():
    """Each public name, with its parameters if it is called, and a class's public bases."""
    found = [module.name for module in pkgutil.iter_modules(qpalgebra.__path__)]
    modules = ["qpalgebra", *(f"qpalgebra.{name}" for name in found if not name.startswith("_"))]
    entries = {}
    for module in map(importlib.import_module, modules):
        for name in getattr(module, "__all__", [n for n in vars(module) if not n.startswith("_")]):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            entries[path] = {"parameters": parameters(value) if callable(value) else None}
            if inspect.isclass(value):
                entries[path]["bases"] = [base.__name__ for base in value.__mro__[1:]]
                for member in _members(value):
                    method = getattr(value, member, None)
                    called = inspect.isfunction(method) or inspect.ismethod(method)
                    entries[f"{path}.{member}"] = {
                        "parameters": parameters(method) if called else None
                    }
    public = {path.rpartition(".")[2] for path in entries}
    for entry in entries.values():
        if "bases" in entry:
            entry["bases"] = [name for name in entry["bases"] if name in public or "Error" in name]
            if "Expression" in entry["bases"]:
                entry["parameters"] = None
    return entries


if __name__ == "__main__":
    rows = (f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in interface().items())
    print("{\n" + ",\n".join(rows) + "\n}")
