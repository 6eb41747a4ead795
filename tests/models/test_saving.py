import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError

from jaxcg import SurvivalTree

FROZEN = Path(__file__).parent / "fixtures" / "tree-format-1.json"


def test_round_trip(mixed, fitted, tmp_path):
    fitted.save(tmp_path / "tree.json")
    loaded, X = SurvivalTree.load(tmp_path / "tree.json"), mixed[0]
    assert loaded.get_params() == fitted.get_params()
    assert list(loaded.feature_names_in_) == list(X)
    assert np.array_equal(loaded.predict_survival_function(X, [1, 5]), fitted.predict_survival_function(X, [1, 5]))
    pd.testing.assert_frame_equal(loaded.to_frame(), fitted.to_frame(), check_exact=True)


def test_the_file_holds_the_settings_that_grew_the_tree(mixed, tmp_path):
    tree = SurvivalTree(tau=np.float32(0.5), max_depth=np.int64(0), random_state=None).fit(*mixed, dropout="all")
    tree.set_params(tau=0.1).save(tmp_path / "tree.json")
    loaded = SurvivalTree.load(tmp_path / "tree.json")
    assert (loaded.tau, loaded.max_depth, loaded.random_state) == (0.5, 0, None)


def test_an_unfitted_tree_writes_nothing(tmp_path):
    with pytest.raises(NotFittedError):
        SurvivalTree().save(tmp_path / "tree.json")
    assert not list(tmp_path.iterdir())


def test_format_1_still_opens():
    tree = SurvivalTree.load(FROZEN)
    X = pd.DataFrame({"dose": [1, 1, 2, None], "site": ["a", "b", "a", "b"]})
    assert tree.apply(X).tolist() == [1, 2, 3, 3]
    assert tree.predict(X).round(2).tolist() == [0.45, 0.46, 0.52, 0.52]
    # Leaf 2 has times 20 to 25, the second censored. At theta = 2, phi is (u^-2 - 1) / 2.
    at_22 = (1 + (6 / 5) ** 2 - 1 + (6 / 3) ** 2 - (6 / 4) ** 2) ** -0.5
    np.testing.assert_allclose(tree.predict_survival_function(X, [22])[:, 0], [1, at_22, 0, 0], atol=1e-12)


def test_reformatting_does_no_harm(tmp_path):
    text = json.dumps(json.loads(FROZEN.read_text()), indent=4, sort_keys=True).replace(".0,", ",")
    (tmp_path / "tree.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert SurvivalTree.load(tmp_path / "tree.json").to_text() == SurvivalTree.load(FROZEN).to_text()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(format=99), "format version 99, from a newer jaxcg"),
        (lambda d: d.update(format="1"), "damaged: its format version"),
        (lambda d: d.pop("kind"), "not a saved tree"),
        (lambda d: d.pop("tree"), "damaged: tree"),
        (lambda d: d["tree"]["nodes"].pop(), "a node is missing"),
        (lambda d: d["tree"]["nodes"].pop(0), "belongs to no split"),
        (lambda d: d["tree"]["nodes"][0]["rule"].update(column=7), "rule of node 0"),
        (lambda d: d["tree"]["nodes"][1]["rule"].update(levels=[[0], [9]]), "rule of node 1"),
        (lambda d: d["tree"]["nodes"][0]["rule"].update(cutoff=1.25), "checksum"),
        (lambda d: d["tree"]["nodes"][0]["rule"].update(cutoff=float("nan")), "cutoff.*finite"),
        (lambda d: d["tree"]["nodes"][0].pop("left"), "nodes.0.*left"),
        (lambda d: d["tree"]["nodes"][2]["time"].pop(), "damaged"),
        (lambda d: d["tree"]["settings"].update(tau=3), "damaged.*tau"),
    ],
)
def test_damage_is_refused_with_the_reason(tmp_path, edit, message):
    document = json.loads(FROZEN.read_text())
    edit(document)
    (tmp_path / "tree.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        SurvivalTree.load(tmp_path / "tree.json")


@pytest.mark.parametrize("content", [b"", b"[1]", b"[" * 100_000, b'{"kind": "jaxcg sur', pickle.dumps({})], ids=len)
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "tree.json").write_bytes(content)
    with pytest.raises(ValueError, match="not a saved tree"):
        SurvivalTree.load(tmp_path / "tree.json")


@given(st.data())
def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path_factory, data):
    content, path = bytearray(FROZEN.read_bytes()), tmp_path_factory.getbasetemp() / "changed.json"
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.sampled_from(b'019-e" ,a\xff'))
    path.write_bytes(content)
    try:
        loaded = SurvivalTree.load(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        assert loaded._tree.nodes == SurvivalTree.load(FROZEN)._tree.nodes


def test_a_field_that_a_file_lacks_takes_its_default_and_is_not_damage(tmp_path):
    """As when a later release has a setting that the writer did not know."""
    document = json.loads(FROZEN.read_text())
    del document["tree"]["settings"]["tie_break"]
    (tmp_path / "tree.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="checksum"):
        SurvivalTree.load(tmp_path / "tree.json")
    document["sha256"] = hashlib.sha256(json.dumps(document["tree"], sort_keys=True).encode()).hexdigest()
    (tmp_path / "tree.json").write_text(json.dumps(document))
    assert SurvivalTree.load(tmp_path / "tree.json").tie_break == "strongest"
