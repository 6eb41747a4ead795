"""What a release promised still holds. Its folder was written by record.py, and must never change."""

import json
import pickle
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jaxcg
from tests.released import record

each_release = pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda p: p.name)


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_holds(new, old, where=""):
    """Every old value is still there, to rounding. New keys may have joined."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}/{key}")
    elif where.endswith("/text"):
        # A printed cut-off has as many digits as it needs to part the rows.
        for a, b in zip(*(re.split(r"(\d+\.\d+)", text) for text in (new, old)), strict=True):
            assert a == b or float(a) == pytest.approx(float(b), rel=1e-5), where
    elif isinstance(old, list):
        for a, b in zip(new, old, strict=True):
            assert_holds(a, b, where)
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-12, nan_ok=True) if isinstance(old, float) else old), where


@each_release
def test_every_call_still_binds(release):
    now = record.signatures()
    for name, old in stored(release, "signatures").items():
        new = now[name]
        if not old or isinstance(old[0], str):
            assert new == old, name
            continue
        positional = [[p[0] for p in own if p[1] != "KEYWORD_ONLY"] for own in (old, new)]
        assert positional[0] == positional[1], name
        defaults = {p[0]: p[2] for p in new}
        for parameter, _, default in old:
            assert default in (None, defaults.pop(parameter)), (name, parameter)
        assert None not in defaults.values(), f"{name} has a new required argument"


@each_release
def test_every_flag_still_works(release):
    now, old = record.flags(), stored(release, "flags")
    for name, flag in old.items():
        assert now[name]["multiple"] == flag["multiple"] and set(now[name]["choices"]) >= set(flag["choices"]), name
        assert flag["required"] or now[name]["default"] == flag["default"], name
    commands = {name.split()[0] for name in old}
    required = {name for name, flag in now.items() if flag["required"] and name.split()[0] in commands}
    assert required <= {name for name, flag in old.items() if flag["required"]}


@each_release
def test_a_seed_gives_the_same_numbers(release):
    assert_holds(record.numbers(), stored(release, "numbers"))


@each_release
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_saved_and_pickled_trees_open(release, tmp_path):
    trees = [jaxcg.SurvivalTree.load(release / "tree.json"), pickle.loads((release / "tree.pickle").read_bytes())]
    for tree in trees:
        tree.save(tmp_path / "again.json")
        for copy in (tree, jaxcg.SurvivalTree.load(tmp_path / "again.json"), pickle.loads(pickle.dumps(tree))):
            assert_holds(record.plain(record.tree_numbers(copy)), stored(release, "tree-numbers"))
        assert tree.get_params() == jaxcg.SurvivalTree(tau=0.375, max_depth=2, random_state=7).get_params()
        assert_holds(record.plain(record.tree_numbers(tree.fit(*record.tree_data()))), stored(release, "tree-numbers"))


@each_release
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_other_pickled_objects_open(release):
    tree, unfitted, design, curve, *results = pickle.loads((release / "objects.pickle").read_bytes())
    assert_holds(record.plain(record.tree_numbers(tree)), stored(release, "tree-numbers"))
    assert repr(unfitted) == "SurvivalTree(criterion='logrank', max_depth=3)"
    assert design == jaxcg.Design(5, 6, jaxcg.Gumbel(tau=0.5), 0.3)
    fresh = jaxcg.copula_graphic([1, 2, 3, 4, 5, 6], [1, 0, 1, 1, 0, 1], jaxcg.Frank(tau=0.5))
    pd.testing.assert_frame_equal(curve.to_frame(), fresh.to_frame())
    for result in results:
        assert "n = 3" in repr(result) and result.to_dict()["sizes"] == [3, 3] and result.plot()


@each_release
@pytest.mark.parametrize("kind", record.STUDIES)
def test_a_half_finished_study_resumes_to_the_same_table(release, kind, tmp_path):
    folder = shutil.copytree(release / kind, tmp_path / "study")
    finished = len(list(folder.glob("chunks/*/*")))
    jaxcg.run_study(record.STUDIES[kind], folder)
    assert json.loads((folder / "study.json").read_text())["runs"][-1]["chunks_found"] == finished > 0
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv"), pd.read_csv(release / f"{kind}.csv"), rtol=1e-9)
