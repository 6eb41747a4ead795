"""The committed tree results come from the shipped config and today's code, and the docs quote them."""

import json

import pytest

from experiments.paper_trees import report
from experiments.pbc.paper_analysis import PAPER
from jaxcg import SurvivalTree
from jaxcg.data.pbc import paper_table
from jaxcg.studies.kinds.config import load_config, parse_config


def test_the_study_ran_the_shipped_config():
    record = json.loads((report.RESULTS / "study.json").read_text())
    assert parse_config(record["config"]) == load_config(report.ROOT / "configs" / "paper-trees.toml")


@pytest.mark.slow
def test_the_pbc_tree_grows_again():
    tree = SurvivalTree(tau=0.375, p_threshold=0.001, **PAPER).fit(*paper_table(), dropout="all")
    assert tree.to_text() + "\n" == (report.PBC / "tree_cge.txt").read_text()
