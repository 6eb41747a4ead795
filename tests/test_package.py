"""What importing jaxcg does, and what it makes public."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import jaxcg
from jaxcg.core import replicates
from jaxcg.core.copulas import make_copula
from jaxcg.registry import FAMILIES, TESTS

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


def trees(*folders):
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        yield path, ast.parse(path.read_text(encoding="utf-8"))


def imported_modules(tree):
    """The files of jaxcg that a module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxcg"):
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names)):
                if (path := PACKAGE.parent / f"{name.replace('.', '/')}.py").exists():
                    yield path


def test_an_underscored_module_belongs_to_its_folder():
    allowed = {(PACKAGE / "__main__.py", PACKAGE / "cli" / "_main.py")}
    assert allowed == {
        (path, module)
        for path, tree in trees(PACKAGE, PACKAGE.parent / "experiments")
        for module in imported_modules(tree)
        if module.name.startswith("_") and not path.is_relative_to(module.parent)
    }


def test_a_type_name_has_one_meaning():
    homes = defaultdict(set)
    for path, tree in trees(PACKAGE):
        for node in tree.body:
            name = getattr(node, "name", None) or getattr(getattr(node, "targets", [None])[0], "id", "")
            if re.fullmatch(r"[A-Z][a-z]\w*", name):
                homes[name].add(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_only_the_command_speaks_of_flags():
    for path, tree in trees(PACKAGE):
        texts = (
            node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)
        )
        assert "cli" in path.parts or not [text for text in texts if re.search(r"(^|\s)--[a-z]", text)], path


def test_the_registries_lead_to_public_names():
    for family in FAMILIES:
        assert type(make_copula(family, 0)) is getattr(jaxcg, family.title()) is getattr(jaxcg.core, family.title())
    for name, test in TESTS.items():
        assert callable(getattr(jaxcg, test.function)) and callable(getattr(replicates, name))


def test_no_import_runs_in_a_circle():
    graph = {path: set(imported_modules(tree)) for path, tree in trees(PACKAGE)}
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError
    assert order.index(PACKAGE / "core" / "sample.py") < order.index(PACKAGE / "cli" / "_test.py")
