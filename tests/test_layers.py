"""The package's imports point down its layers, and importing it stays light."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import qpalgebra

ROOT = Path(qpalgebra.__file__).parent
LAYERS = [
    {"errors", "_support"},
    {"linalg"},
    {"theorems", "_gaussian"},
    {"_algebra"},
    {"exact"},
    {"_operators"},
    {"_elements"},
    {"_symmetry"},
    {"_evaluation", "random", "strategies"},
    {"shell", "meanfield", "projection", "mixing", "variational"},
    {"io", "interop"},
]
HEIGHT = {package: height for height, layer in enumerate(LAYERS) for package in layer}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def runtime_imports(node):
    """The package's modules that a syntax tree imports, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "write imports in full"
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield from {submodule if submodule in MODULES else node.module} & MODULES.keys()
    elif isinstance(node, ast.Import):
        yield from {alias.name for alias in node.names} & MODULES.keys()
    for child in ast.iter_child_nodes(node):
        yield from runtime_imports(child)


IMPORTS = {
    name: set(runtime_imports(ast.parse(path.read_text(encoding="utf-8"))))
    for name, path in MODULES.items()
}


def height(module):
    return len(LAYERS) if module == "qpalgebra" else HEIGHT[module.split(".")[1]]


def test_imports_point_down():
    assert "qpalgebra.linalg._elimination" in IMPORTS["qpalgebra._gaussian.form"]
    upwards = [(a, b) for a, targets in IMPORTS.items() for b in targets if height(b) > height(a)]
    assert upwards == []


def test_no_import_cycles():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_import_loads_no_compiler_and_no_extra():
    code = "import sys, qpalgebra; print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    loaded = set(output.stdout.split())
    assert "qpalgebra._algebra" in loaded
    assert not loaded & {"numba", "hypothesis", "matplotlib", "openfermion", "pyscf", "tqdm"}
