"""The two fixtures have format version 1 and must work for ever: never rebuild them.

Both were trained on bowls in [0, 1]^4 whose optima lie on the diagonal, between 0.2 and 0.8.
"""

import copy
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simwise as sw
from simwise.core.codec import pack, unpack

FIXTURES = Path(__file__).parents[1] / "fixtures"
METHODS = ("auto", "meta-glis")
STRANGE = [None, "text", -1, 1e300, np.nan, [], {}, [[1, 2], [3]], np.zeros(0), np.zeros((4, 4)), np.full(1, np.inf)]


def content(method):
    return unpack((FIXTURES / f"{method}-v1.prior").read_bytes())


def use(path, method, max_runs=4):
    def bowl(x):
        return np.sum((x - 0.35) ** 2)

    return sw.minimize(bowl, bounds=[(0, 1)] * 4, method=method, prior=sw.load_prior(path), max_runs=max_runs)


def places(tree, path=()):
    entries = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    return [found for key, entry in entries for found in [(*path, key), *places(entry, (*path, key))]]


def changed(tree, place, value):
    tree = parent = copy.deepcopy(tree)
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    return tree


@pytest.mark.parametrize("method", METHODS)
def test_a_prior_of_version_one_loads_and_helps(method):
    assert content(method)["version"] == 1
    assert use(FIXTURES / f"{method}-v1.prior", method, max_runs=14).value < 0.005


@pytest.mark.parametrize("method", METHODS)
def test_any_strange_entry_is_refused_clearly_or_does_no_harm(method, tmp_path):
    whole = content(method)
    for place in places(whole):
        if place[0] == "training" or (place[:2] == ("space", "parameters") and place[2:3] > (0,)):
            continue
        for value in STRANGE:
            (tmp_path / "p").write_bytes(pack(changed(whole, place, value)))
            with suppress(sw.SimwiseError):
                assert np.isfinite(use(tmp_path / "p", method, max_runs=1).x).all()


@pytest.mark.parametrize(
    ("method", "place", "value"),
    [
        ("auto", ("data", "stretch"), np.zeros((4, 4))),
        ("auto", ("data", "surface", "coefficients"), np.zeros((2, 5))),
        ("meta-glis", ("data", "decoder", "layers", 0, 1), np.full(4, np.nan)),
        ("meta-glis", ("data",), {}),
    ],
)
def test_damage_is_called_damage(method, place, value, tmp_path):
    (tmp_path / "p").write_bytes(pack(changed(content(method), place, value)))
    with pytest.raises(sw.SimwiseError, match=r"damaged.*train"):
        use(tmp_path / "p", method)


@given(st.sampled_from(METHODS), st.integers(0, 1000))
def test_a_file_cut_short_is_refused(tmp_path_factory, method, length):
    path = tmp_path_factory.mktemp("cut") / "p"
    path.write_bytes((FIXTURES / f"{method}-v1.prior").read_bytes()[:length])
    with pytest.raises(sw.SimwiseError, match="damaged"):
        sw.load_prior(path)
