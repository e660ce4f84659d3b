"""Build the manual with ``sphinx-build -W docs docs/_build``. It needs no network."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import qpalgebra  # noqa: E402

project = "qpalgebra"
release = qpalgebra.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
napoleon_use_ivar = True

autodoc_default_options = {
    "members": True,
    "undoc-members": True,  # the fields of result classes, which the class's docstring explains
    "inherited-members": "Expression,Projector,BaseException,Enum,Mapping,tuple",
}
autodoc_member_order = "bysource"
# Expanded, NumPy's ArrayLike alone fills five lines. The docstrings say what each argument is.
autodoc_typehints = "none"

html_theme = "furo"
html_title = f"qpalgebra {release}"
html_show_copyright = False
