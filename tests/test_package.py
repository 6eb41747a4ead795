"""What importing jaxcg does, and what it makes public."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import jaxcg
from jaxcg.core.copulas.families import make_copula
from jaxcg.inference.comparisons import TESTS
from jaxcg.inference.comparisons.choice import class_of
from jaxcg.registry import FAMILIES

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
        if isinstance(node, ast.ImportFrom) and (module := "jaxcg." * node.level + (node.module or "")).startswith(
            "jaxcg"
        ):
            for name in (module, *(f"{module}.{alias.name}" for alias in node.names)):
                if (path := PACKAGE.parent / f"{name.replace('.', '/')}.py").exists():
                    yield path


STUB = PACKAGE / "__init__.pyi", ast.parse((PACKAGE / "__init__.pyi").read_text())
IMPORTS = [
    (path, module)
    for path, tree in (STUB, *trees(PACKAGE, PACKAGE.parent / "experiments"))
    for module in imported_modules(tree)
]
FOLDERS = sorted(path.parent for path in PACKAGE.glob("*/**/__init__.py") if path.parent.name != "core")


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(PACKAGE)))
def test_a_folder_says_its_job_and_lists_just_what_others_use(folder):
    package = import_module(".".join(folder.relative_to(PACKAGE.parent).parts))
    used = {module.stem for path, module in IMPORTS if module.parent == folder and not path.is_relative_to(folder)}
    assert package.__doc__
    assert sorted(package.__all__) == sorted(used)
    files = [path.stem for path in folder.glob("*.py") if path.stem != "__init__"]
    assert len(files) <= 14
    assert not [name for name in files if name.startswith("_")]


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
    assert [class_of(name).name for name in TESTS] == list(TESTS)


def test_no_import_runs_in_a_circle_between_files_or_folders():
    """Two files are compared where their paths part: as files of one folder, or as the folders that hold them."""
    graph = defaultdict(set)
    for path, module in IMPORTS:
        depth = next(i for i, (a, b) in enumerate(zip(path.parts, module.parts, strict=False), 1) if a != b)
        graph[Path(*path.parts[:depth])].add(Path(*module.parts[:depth]))
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError
    assert order.index(PACKAGE / "core" / "numerics") < order.index(PACKAGE / "core" / "statistics")
