"""Where the classes in users' pickles live now. A pickle names a class by its module, so no entry may be dropped."""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_COPULAS = ("Clayton", "Frank", "Gumbel", "Independence")
_MOVED = {
    **{f"core._copulas._{name.lower()}": {name: f"core:{name}"} for name in _COPULAS},
    "inference._checks": {"TwoGroups": "runtime.cohort:Cohort"},
    "inference._curve": {"SurvivalCurve": "inference.curve:SurvivalCurve"},
    "trees._covariates": {"Covariate": "trees.covariates:Covariate"},
    "trees._settings": {"Settings": "trees.settings:TreeSettings"},
    "trees._tree": {name: f"trees.tree:{name}" for name in ("Branch", "Leaf", "Place", "Tree")}
    | {"Outcomes": "trees.tree:Tip"},
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.removeprefix("jaxcg.")]
        return resolve_name(f"jaxcg.{homes[name]}") if name in homes else object.__getattribute__(self, name)


def install() -> None:
    for name in _MOVED:
        sys.modules[f"jaxcg.{name}"] = _FormerModule(f"jaxcg.{name}")
    # Python looks for a module only inside a package.
    vars(sys.modules.setdefault("jaxcg.core._copulas", ModuleType("jaxcg.core._copulas")))["__path__"] = []
