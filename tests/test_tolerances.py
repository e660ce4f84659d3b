"""NumPy's default relative tolerances, 1e-7 and 1e-5, would overrule a strict ``atol``."""

import ast

from tests.scripts import ROOT

COMPARISONS = ("assert_allclose", "np.allclose", "np.isclose")


def lines_without_rtol(source):
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    return [
        call.lineno
        for call in calls
        if ast.unparse(call.func).endswith(COMPARISONS)
        and not {"rtol", None} & {keyword.arg for keyword in call.keywords}
    ]


def test_every_comparison_states_its_relative_tolerance():
    assert lines_without_rtol("np.allclose(a, b, rtol=0)\nassert_allclose(a, b, atol=0)") == [2]
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in (ROOT / "tests").rglob("*.py")
        for line in lines_without_rtol(path.read_text("utf-8"))
    ]
    assert found == []
