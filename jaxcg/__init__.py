"""Survival analysis under dependent censoring.

Names load on first use, so importing jaxcg imports neither JAX nor any other heavy library.
"""

from importlib import import_module as _import_module

from jaxcg._version import __version__

_HOMES = {
    "core._copulas": ["Clayton", "Frank", "Gumbel", "Independence"],
    "data._pbc": ["load_pbc"],
    "data._read": ["read_table"],
    "inference._brier": ["brier_score", "integrated_brier_score"],
    "inference._concordance": ["concordance_index"],
    "inference._curve": ["SurvivalCurve", "copula_graphic"],
    "inference._l1": ["PermutationTestResult", "permutation_test"],
    "inference._logrank": ["LogrankResult", "logrank_test"],
    "inference._rmst": ["RMSTResult", "rmst_test"],
    "inference._sensitivity": ["SensitivityResult", "sensitivity"],
    "inference._unequal_censoring": ["UnequalCensoringWarning"],
    "studies._design": ["Design"],
    "studies._power": ["plot_power", "power_curve"],
    "studies._runner": ["run_study"],
    "studies._replicate": ["draw_replicate"],
    "studies._sample_size": ["SampleSizeResult", "sample_size"],
    "trees._cross_validation": ["cross_validate_tau", "plot_cross_validation"],
    "trees._estimator": ["SurvivalTree"],
    "trees._precision": ["selection_precision"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["__version__", "core", *_HOME_OF]


def __getattr__(name: str) -> object:
    if name == "core":
        return _import_module("jaxcg.core")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxcg' has no attribute {name!r}")
    return getattr(_import_module(f"jaxcg.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
