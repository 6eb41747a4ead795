"""What importing jaxcg does, and what it makes public."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import jaxcg

PACKAGE = Path(jaxcg.__file__).parent


def test_importing_changes_no_setting_and_loads_nothing_heavy():
    code = """
import sys, jaxcg
assert not {"jax", "pandas"} & set(sys.modules)
import jax
before = dict(jax.config.values)
jaxcg.logrank_test([1, 2], [1, 1], [0, 1])
jaxcg.permutation_test, jaxcg.sensitivity, jaxcg.power_curve, jaxcg.read_table
assert jax.config.values == before
print(sorted({"matplotlib", "sklearn", "dask", "distributed"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_every_public_name_loads_and_is_documented():
    for module in (jaxcg, jaxcg.core):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_nothing_is_public_by_accident():
    assert [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("_")] == []
    assert {name for name in dir(jaxcg.core) if not name.startswith("_")} == set(jaxcg.core.__all__)


def test_type_checkers_see_the_same_names():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    imports = [(alias.asname, node.module) for node in stub.body for alias in node.names]
    assert sorted(name for name, _ in imports) == sorted(jaxcg.__all__)
    assert all(home == f"jaxcg.{jaxcg._HOME_OF[name]}" for name, home in imports if name in jaxcg._HOME_OF)


def test_no_import_runs_in_a_circle():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        graph[name] = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and "._" in node.module}
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError
    assert order.index("jaxcg.core._sample") < order.index("jaxcg.cli._test")
