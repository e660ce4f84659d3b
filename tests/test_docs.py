"""The examples of the README and the manual run, and the references in it are complete."""

import importlib
import inspect
import pkgutil
import re
import shutil

import pytest

import qpalgebra
from tests.scripts import ROOT, run_python

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
PYTHON_BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def examples(text):
    """The Python blocks as one script, in which each line keeps its number."""
    script = ""
    for block in PYTHON_BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n"))
        script += re.sub(f"(?m)^{block[1]}", "", block[2])
    return script


def public_names():
    """The full name of every public object, and of every public member of a class."""
    found = pkgutil.iter_modules(qpalgebra.__path__)
    modules = [f"qpalgebra.{module.name}" for module in found if not module.name.startswith("_")]
    seen = set()  # a class that the top level repeats has its members listed once
    for module in map(importlib.import_module, [*modules, "qpalgebra"]):
        yield module.__name__
        for name in getattr(module, "__all__", [n for n in vars(module) if not n.startswith("_")]):
            yield f"{module.__name__}.{name}"
            if inspect.isclass(value := getattr(module, name)) and value not in seen:
                seen.add(value)
                members = (member for member in vars(value) if not member.startswith("_"))
                yield from (f"{module.__name__}.{name}.{member}" for member in members)


def test_blocks_are_found_with_their_line_numbers():
    text = "a\n```python\nx = 1\n```\n```sh\nls\n```\n- b\n  ```python\n  y = x\n  ```\n"
    assert examples(text) == "\n\nx = 1\n" + "\n" * 6 + "y = x\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    script = tmp_path / f"{page.stem}_md.py"
    script.write_text(examples(page.read_text("utf-8")), "utf-8")
    run_python(script, folder=tmp_path)


def test_the_readme_goes_from_an_interaction_file_to_a_spectrum(data, tmp_path):
    """That block is fenced as ``py``, since it needs the reader's own file."""
    (block,) = re.findall(r"```py\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    shutil.copy(data / "interactions/usdb.snt", tmp_path)
    output = run_python("-c", f"import qpalgebra as qp\n{block}", folder=tmp_path)
    assert float(re.search(r"0\+_1 +(\S+)", output)[1]) == pytest.approx(-40.47233, abs=2e-3)


def test_the_api_reference_is_complete(tmp_path):
    for module in ("sphinx", "myst_parser", "furo"):
        pytest.importorskip(module)
    from sphinx.application import Sphinx

    site = Sphinx(DOCS / "api", DOCS, tmp_path / "site", tmp_path / "trees", "dummy", status=None)
    site.build()
    assert sorted(set(public_names()) - set(site.env.get_domain("py").objects)) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tests_that_a_page_names_exist(page):
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    text = page.read_text("utf-8")
    named = set(re.findall(r"`(test_\w+)`", text))
    assert named or page.name != "paper.md"
    assert named <= set(re.findall(r"def (test_\w+)", sources + examples(text)))
