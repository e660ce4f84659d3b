import pytest

from qpalgebra._elements import backends


@pytest.fixture(params=["pairs", "doubles", "bulk"])
def route(request, monkeypatch):
    """Force each back end in turn. A case that it cannot take fails."""
    monkeypatch.setattr(backends, "cheapest", lambda *arguments: (request.param, 0.0))
    return request.param
