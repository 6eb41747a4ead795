"""A simulation's folder sees the edits that change few rows, and tells them from a revision of jaxcg."""

import json
from functools import partial

import numpy as np
import pytest

import jaxcg
from jaxcg import core
from jaxcg.studies.simulation.revisions import revised_calls
from tests.studies.test_simulate import ONE, generate, mean, run
from tests.studies.test_simulate_folder import defined, rejects

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = """
import argparse, collections, dataclasses, functools, jaxcg, numpy as np
CRIT, BY_NAME, ARRAY = 91.0, {"crit": 92.0, "replicates": 10}, np.array([93.0])
flags = argparse.Namespace(crit=94.0, replicates=10)
pair = collections.namedtuple("Pair", "crit replicates")(95.0, 10)
DEFAULT, calls, log = 98.0, [], "/one/machine"
@functools.cache
def cached():
    return 96.0
@dataclasses.dataclass
class Test:
    crit: float
    def __call__(self, z):
        return z > self.crit + 0.5
test = Test(97.0)
def make(captured):
    def method(first, data, bound=1.0, copula=None, default=DEFAULT):
        calls.append(log)
        z = data["x"][0]
        limits = first, bound, default, captured, CRIT, BY_NAME["crit"], ARRAY[0], flags.crit, pair.crit, cached()
        return {"estimate": test(z) or z > min(limits)}
    return method
method = functools.partial(make(81.0), 82.0, bound=83.0, copula=jaxcg.Clayton(tau=0.25))
"""
EDITS = {"91.0": "CRIT", "92.0": "BY_NAME.crit", "93.0": "ARRAY", "94.0": "flags.crit", "95.0": "pair.crit"}
EDITS |= {"96.0": "cached", "97.0": "test.crit", "+ 0.5": "test.__call__", "98.0": "default", "81.0": "captured"}
EDITS |= {"82.0": "first", "83.0": "bound", "0.25": "copula"}


def test_a_setting_that_changes_no_replayed_row_is_refused_by_name(tmp_path):
    def resume(text, n_simulations=4):
        methods = {"m": jaxcg.untraced(defined(tmp_path, text))}
        return run(generate, ONE, methods, n_simulations=n_simulations, out=tmp_path / "out")

    resume(SETTINGS)
    for value, name in EDITS.items():
        with pytest.raises(ValueError, match=f"'m' .*has changed.*its {name} is not what it was"):
            resume(SETTINGS.replace(value, f"{value}1"))
    # The method changes `calls` itself, reads no number of replicates, and may find its files in another place.
    harmless = SETTINGS.replace("10", "20").replace(" [],", " [1],").replace("/one/", "/another/")
    assert len(resume(harmless, 8)) == 8


@pytest.mark.parametrize("key", range(5))
def test_a_test_that_returns_0_or_1_is_replayed_where_it_rejected(key, tmp_path):
    file = tmp_path / "crit"  # Nothing but the replay can see into a file.
    method = jaxcg.untraced(lambda data: rejects(data, float(file.read_text())))
    resume = partial(run, generate, ONE, {"m": method}, key=key, out=tmp_path / "out")
    file.write_text("1.96")
    resume(n_simulations=200)
    file.write_text("2.576")
    with pytest.raises(ValueError, match="its estimate was 1, and is now 0"):
        resume(n_simulations=400)


def through_a_helper(data):
    return ratio(data)


def ratio(data):
    return core.hazard_ratio(*data)


def imports_within(data):
    from jaxcg import CopulaCox

    return CopulaCox().fit(*data)


def test_the_revised_functions_that_a_method_calls_are_found():
    assert (
        revised_calls(through_a_helper, True) == revised_calls(partial(core.hazard_ratio, 1), True) == ["hazard_ratio"]
    )
    assert revised_calls(imports_within, True) == ["CopulaCox"]
    assert revised_calls(lambda data: jaxcg.core.rmst_test(*data), False) == ["rmst_test"]
    assert revised_calls(lambda data: jaxcg.core.rmst_test(*data), True) == []
    assert revised_calls(lambda data: {"hazard_ratio": np.mean(data)}, False) == []


def test_a_revision_closes_only_the_methods_of_an_earlier_format(tmp_path, monkeypatch):
    methods = {"mean": mean, "ratio": jaxcg.untraced(lambda data: {"estimate": core.hazard_ratio(data)})}
    resume = partial(run, generate, ONE, methods, out=tmp_path)
    monkeypatch.setattr(core, "hazard_ratio", lambda data: 1.0)
    resume(n_simulations=4)
    monkeypatch.setattr(core, "hazard_ratio", lambda data: 2.0)
    with pytest.raises(ValueError, match=r"'ratio' .*has changed"):
        resume(n_simulations=8)
    record = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(record | {"format": 3}))
    for wanted in (8, 12):
        with pytest.warns(UserWarning, match=f"from 4 of the {wanted} replicates.*'hazard_ratio'.*was 1, and is now 2"):
            rows = resume(n_simulations=wanted)
        assert rows.query("method == 'ratio'").estimate.tolist() == [1] * 4
        assert rows.query("method == 'mean'").replicate.tolist() == list(range(wanted))
    assert jaxcg.performance(rows).n_simulations.tolist() == [12, 4]
