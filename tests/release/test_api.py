"""Every name and every call that a release offered still works."""

import json
from pathlib import Path

import pytest

import qpalgebra as qp
from tests.release.api import interface, parameters

RELEASES = sorted(Path(__file__).parent.glob("api_*.json"))


def breaks(old, new):
    """Why a call that fits the parameters ``old`` may fail or differ with ``new``."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [entry[1] for entry in new]:
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            _, new_kind, new_default = new[places[name]]
            if kind != "KEYWORD_ONLY" and (places[name] != place or new_kind == "KEYWORD_ONLY"):
                yield f"{name} has moved"
            if default is not None and new_default != default:
                yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, *, b=1, c=3: 0, ["b has moved", "c has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_breaks_are_found(new, expected):
    assert list(breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(new))) == expected


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_interface_of_a_release_is_kept(release):
    recorded, current = json.loads(release.read_text("utf-8")), interface()
    assert len(recorded) > 300
    assert sorted(recorded.keys() - current.keys()) == []
    faults = []
    for path, old in recorded.items():
        new = current[path]
        if old["parameters"] is not None:
            faults += [
                f"{path}: {why}" for why in breaks(old["parameters"], new["parameters"] or [])
            ]
        faults += [
            f"{path} is no {b}" for b in old.get("bases", ()) if b not in new.get("bases", ())
        ]
    assert faults == []


def test_what_is_made_from_named_objects_has_a_name():
    space = qp.FockSpace(2)
    T, a = qp.random.transformation(space, seed=0).named("T"), space.vacuum.named("a")
    made = [T.inv(), T.dag(), T * a, a.dag() * T.inv(), (T * a).dag(), (T * a).betadag[1]]
    assert [x.name for x in made] == ["T.inv()", "T.dag()", "T a", "a T.inv()", "T a", "betadag[1]"]
    assert (2 * (T * a)).name is None
    assert repr(2 * (T * a).excite(0)) == "2*|T a; 0>"
