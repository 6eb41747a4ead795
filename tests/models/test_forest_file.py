import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg import SurvivalForest
from jaxcg.models.common.document import checksum
from tests.forest_oracle import KINDS, SavedForest
from tests.released import record

# Never write these files again: they stand for the files that users have.
FROZEN = Path(__file__).parent / "fixtures" / "forest-format-1.json"
SECOND = FROZEN.with_name("forest-format-2.json")
TIMES = [0.5, 3, 20]
pytestmark = pytest.mark.filterwarnings("ignore:.*unknown .NaN.")


@pytest.fixture
def document():
    return json.loads(FROZEN.read_text())


def load(document, tmp_path):
    (path := tmp_path / "forest.json").write_text(json.dumps(document))
    return SurvivalForest.load(path)


@pytest.mark.parametrize("path", [FROZEN, SECOND], ids=lambda path: path.stem)
def test_the_frozen_file_predicts_what_it_says(mixed, path):
    X, saved = mixed[0][:10], SavedForest(path)
    expected = [saved.survival(row, jaxcg.Clayton(tau=0.5), TIMES) for row in X.to_dict("records")]
    np.testing.assert_allclose(SurvivalForest.load(path).predict_survival_function(X, TIMES), expected, atol=1e-10)


def test_its_seed_still_grows_it_and_a_round_trip_changes_nothing(mixed, document, tmp_path):
    X, y = mixed
    fresh = SurvivalForest(4, tau=0.5, random_state=7).fit(X, y, dropout=~y.event & (y.index % 2 == 0))
    fresh.save(tmp_path / "fresh.json", include_training_data=True)
    assert json.loads((tmp_path / "fresh.json").read_text())["forest"]["arrays"] == document["forest"]["arrays"]
    loaded = SurvivalForest.load(tmp_path / "fresh.json")
    assert loaded.get_params() == fresh.get_params()
    assert loaded.oob_score_ == fresh.oob_score_
    np.testing.assert_array_equal(loaded.predict(X), fresh.predict(X))
    loaded.save(tmp_path / "again.json", include_training_data=True)
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "fresh.json").read_bytes()
    for use in (loaded.importances, loaded.oob_survival_function):
        with pytest.raises(ValueError, match="training covariates"):
            use()


@pytest.mark.parametrize("max_features", [2, 0.5])
def test_settings_keep_their_types_and_an_undefined_score_is_saved(mixed, max_features, tmp_path):
    X, y = mixed
    SurvivalForest(1, tau=0.5, max_features=max_features).fit(X, y.assign(event=False), dropout="all").save(
        tmp_path / "f.json", include_training_data=True
    )
    loaded = SurvivalForest.load(tmp_path / "f.json")
    assert repr(loaded.max_features) == repr(max_features)
    assert pd.isna(loaded.oob_score_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_wrong_score_of_an_older_forest_is_recomputed_or_withheld(tmp_path):
    release = Path(record.__file__).with_name("0.2.0")
    pickled = pickle.loads((release / "forest.pickle").read_bytes())
    assert pickled.oob_score_ == record.grown_forest().oob_score_ != pickled._model.former_score
    loaded = SurvivalForest.load(release / "forest.json")
    loaded.save(tmp_path / "again.json", include_training_data=True)
    for forest in (loaded, SurvivalForest.load(tmp_path / "again.json"), pickle.loads(pickle.dumps(loaded))):
        with pytest.warns(UserWarning, match="fit it again"):
            assert np.isnan(forest.oob_score_)


def test_reformatting_does_no_harm(tmp_path):
    document = json.loads(SECOND.read_text())
    (tmp_path / "f.json").write_text(json.dumps(document, indent=2, sort_keys=True))
    assert SurvivalForest.load(tmp_path / "f.json").oob_score_ == document["forest"]["oob_score"]


def test_damaged_files_are_refused(document, tmp_path):
    text, rng, path = FROZEN.read_bytes(), np.random.default_rng(0), tmp_path / "f.json"
    flips = rng.integers(text.index(b'"sha256"'), len(text) - 1, 60)
    for damaged in (b"", b"[]", text[:-40], *(text[:at] + bytes([text[at] ^ 1]) + text[at + 1 :] for at in flips)):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"is damaged|not a saved forest"):
            SurvivalForest.load(path)
    with pytest.raises(ValueError, match="Upgrade jaxcg"):
        load(document | {"format": 4}, tmp_path)
    with pytest.raises(ValueError, match="not a saved forest"):
        SurvivalForest.load(FROZEN.with_name("tree-format-1.json"))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("time", lambda own: own[::-1], "out of order"),
        ("exit", lambda own: own + 3, "out of order"),
        ("cut", lambda own: own[1:], "differ in length"),
        ("cut", lambda own: own * np.nan, "fits no covariate"),
        ("column", lambda own: np.where(own == 0, 4, own), "fits no covariate"),
        ("column", lambda own: np.r_[-1, own[1:]], "do not form trees"),
        ("column", lambda own: np.r_[-1, own[1 : own.argmin()], 0, own[own.argmin() + 1 :]], "do not form trees"),
        ("leaves", lambda own: np.r_[0, own[1:]], "must hold training subjects"),
        ("leaves", lambda own: np.r_[999, own[1:]], "must hold training subjects"),
        ("leaves", lambda own: np.where(own == own.max(), -1, own), "must hold training subjects"),
    ],
)
def test_a_right_checksum_does_not_excuse_wrong_content(document, tmp_path, name, change, message):
    arrays, kind = document["forest"]["arrays"], KINDS.get(name, "<i4")
    changed = change(np.frombuffer(base64.b64decode(arrays[name]), kind))
    arrays[name] = base64.b64encode(changed.astype(kind).tobytes()).decode()
    with pytest.raises(ValueError, match=message):
        load(document | {"sha256": checksum(document["forest"])}, tmp_path)


def test_a_file_of_format_3_remembers_that_nobody_said_who_dropped_out():
    forest = SurvivalForest.load(FROZEN.with_name("forest-format-3.json"))
    time = np.arange(1, 7)
    expected = [0.75, 0.75, 0.5625, 0.1875, 0.1875, 0]  # what the forest predicted when it was saved
    assert forest.predict_survival_function([[0.0]], time)[0] == pytest.approx(expected)
    with pytest.raises(ValueError, match="nothing says who dropped out"):
        forest.predict_survival_function([[0.0]], time, tau=0.5)
