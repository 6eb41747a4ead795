"""The committed results come from the shipped configs and today's code, and the docs quote them."""

import json

import pandas as pd
import pytest

import jaxcg
from experiments.paper_tests import report as paper
from experiments.study_results import ROOT, compact
from experiments.unequal_censoring import report as unequal
from jaxcg.studies.kinds.config import load_config, parse_config

RECORDS = [*sorted((paper.HERE / "results").glob("*.json")), *sorted(unequal.RESULTS.glob("*.json"))]


def config_of(record):
    """A study that ran every test in full is the one that the shipped risk approximates."""
    config = json.loads(record.read_text())["config"]
    return parse_config(config | {"resampling_risk": config.get("resampling_risk") or 0.0001})


@pytest.mark.parametrize("path", RECORDS, ids=lambda path: path.stem)
def test_results_cover_their_shipped_config(path):
    study = load_config(ROOT / "configs" / f"{path.stem}.toml")
    assert config_of(path) == study
    assert len(pd.read_csv(path.with_suffix(".csv"))) == len(study.scenarios())


@pytest.mark.slow
def test_a_committed_scenario_runs_again_to_the_same_rates(tmp_path):
    config = json.loads((paper.HERE / "results" / "paper-power.json").read_text())["config"]
    grid = {"n1": 20, "tau": 0.5, "censoring": 0.5, "effects": 0.6}
    fresh = compact(jaxcg.run_study(config | {"grid": grid}, tmp_path)).iloc[0]
    committed = paper.cell(paper.ours("power"), (20, 20), 0.5, 0.5, 0.6)
    assert fresh[list(paper.TESTS)].tolist() == committed[list(paper.TESTS)].tolist()


def test_the_trials_ran_their_shipped_config():
    assert config_of(ROOT / "experiments" / "trials" / "study.json") == load_config(
        ROOT / "configs" / "trial-level.toml"
    )
