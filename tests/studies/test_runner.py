import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcg
from jaxcg.studies.power import rejections

FROZEN = Path(__file__).parent / "format1"


def chunks(folder):
    return sorted(folder.glob("chunks/*/*.npz"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_study_is_its_power_curves_with_a_record(config, design, tmp_path):
    results = jaxcg.run_study(config, tmp_path)
    curve = jaxcg.power_curve(
        design, [0, 0.8], [0, 0.5], ["l1", "logrank"], key=3, n_simulations=40, n_permutations=199
    )
    pd.testing.assert_frame_equal(results[curve.columns], curve, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv"), results, check_dtype=False)
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        "level.png",
        "power-binary-clayton-20-30.png",
    ]
    assert not (tmp_path / "replicates.csv").exists()
    record = json.loads((tmp_path / "study.json").read_text())
    assert (record["format"], record["seed"], record["dtype"], record["config"]["alpha"]) == (4, 3, "float64", 0.05)
    (run,) = record["runs"]
    assert run["versions"]["jax"] == jax.__version__
    assert run["devices"][0]["kind"] == jax.devices()[0].device_kind
    assert jaxcg.run_study(record["config"], tmp_path).equals(results)


def test_results_ignore_order_added_scenarios_chunks_and_saving(config, tmp_path, monkeypatch):
    first = jaxcg.run_study(config, tmp_path / "first", workers=1)
    config["grid"][0]["effects"] = [0.8, 0.4, 0]
    monkeypatch.setattr(rejections, "CHUNK_STEPS", 400_000)
    second = jaxcg.run_study(config | {"save_pvalues": True}, tmp_path / "second", workers=3)
    assert len(chunks(tmp_path / "second")) == 9
    same = second[second["effect"] != 0.4].sort_values("effect", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(same, first, check_exact=True)
    each = pd.read_csv(tmp_path / "second" / "replicates.csv")
    groups = each.groupby(["effect", "test", "assumed_tau"], dropna=False)
    assert all(rows["replicate"].tolist() == list(range(40)) for _, rows in groups)
    assert groups["pvalue"].agg(lambda p: (p <= 0.05).mean()).tolist() == (
        second.sort_values("effect", kind="stable")["power"].tolist()
    )


def test_true_stands_for_the_scenarios_own_copula(config, tmp_path):
    config["grid"][0] |= {"tau": [0.25, 0.5], "effects": 0.8}
    results = jaxcg.run_study(config | {"assumed_copula": "true", "assumed_taus": [0, "true"], "tests": "l1"}, tmp_path)
    assert results[["tau", "assumed_tau"]].to_numpy().tolist() == [[0.25, 0], [0.25, 0.25], [0.5, 0], [0.5, 0.5]]


def test_only_a_damaged_chunk_is_run_again(config, tmp_path):
    results = jaxcg.run_study(config, tmp_path)
    damaged, sound = chunks(tmp_path)
    inode = sound.stat().st_ino
    damaged.write_bytes(damaged.read_bytes()[:200])
    (leftover := damaged.with_name(f".{damaged.name}.0123456789ab.tmp")).touch()
    assert jaxcg.run_study(config, tmp_path).equals(results)
    assert sound.stat().st_ino == inode
    assert not leftover.exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", r"holds other files \(notes.txt\)"),
        ("study.json", '{"format": 5}', "of format 5; this jaxcg reads formats 1 to 4"),
        ("study.json", '{"format": 1, "con', "damaged"),
        ("study.json", "[]", "damaged"),
    ],
)
def test_a_foreign_folder_is_refused_untouched(config, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        jaxcg.run_study(config, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: text.encode()}
    with pytest.raises(ValueError, match="is a file"):
        jaxcg.run_study(config, tmp_path / name)


def test_another_studys_folder_is_refused_untouched(config, tmp_path):
    folder = shutil.copytree(FROZEN / "folder", tmp_path / "out")
    (folder / ".lock").touch()  # Every run leaves one.
    before = contents(folder)
    with pytest.raises(ValueError, match="holds another study, whose config differs in seed"):
        jaxcg.run_study(config | {"seed": 4}, folder)
    assert contents(folder) == before


def test_a_folder_of_format_1_resumes_to_its_frozen_pvalues(tmp_path):
    # One chunk is stored and one is missing, so this holds both the layout and the random streams still.
    folder = shutil.copytree(FROZEN / "folder", tmp_path / "out")
    jaxcg.run_study(FROZEN / "config.toml", folder)
    assert json.loads((folder / "study.json").read_text())["runs"][-1]["chunks_found"] == 1
    new, old = (pd.read_csv(path / "replicates.csv") for path in (folder, FROZEN))
    pd.testing.assert_frame_equal(new, old, rtol=1e-9)
    assert np.ptp(old["pvalue"]) > 0.5


@pytest.mark.slow
def test_a_config_of_format_2_and_its_folder_of_format_4_resume_to_their_frozen_pvalues(tmp_path):
    frozen = FROZEN.with_name("format4")
    folder = shutil.copytree(frozen / "study", tmp_path / "out")
    results = jaxcg.run_study(frozen / "config.toml", folder)
    assert set(results["test"]) == {"hazard_ratio", "logrank"}  # The config leaves them to the default of its format.
    assert json.loads((folder / "study.json").read_text())["runs"][-1]["chunks_found"] == 1
    new, old = (pd.read_csv(path / "replicates.csv") for path in (folder, frozen))
    pd.testing.assert_frame_equal(new, old, rtol=1e-9)


@pytest.mark.slow
def test_a_folder_with_looks_resumes_to_its_frozen_table(tmp_path):
    frozen = FROZEN.with_name("format4") / "looks"
    folder = shutil.copytree(frozen / "folder", tmp_path / "out")
    jaxcg.run_study(frozen / "config.toml", folder)
    assert json.loads((folder / "study.json").read_text())["runs"][-1]["replicates_found"] == 30
    new, old = (pd.read_csv(path / "results.csv") for path in (folder, frozen))
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
