"""Pure JAX: arrays and keys in, arrays out.

Everything here works under `jit` and `vmap`, and follows the dtype of its times. A wrong shape raises an error.
Compiled code cannot raise one for a value, so a NaN or negative time, or a flag that is neither 0 nor 1, gives NaN.

The paper is in four files:

- `copulas/clayton.py` is a copula: its generator phi, and phi's inverse.
- `estimator/follow.py` is the copula-graphic estimator, as a cumulative sum over the sorted risk sets.
- `statistics/l1.py` is the distance between two such curves.
- `engine/matrix.py` computes that distance for a matrix of permuted labels, with `vmap`.

The rest of `engine/` gets the same numbers faster. docs/development.md leads from the one to the other.
"""

from jaxcg.core.copulas.base import Copula
from jaxcg.core.copulas.clayton import Clayton
from jaxcg.core.copulas.frank import Frank
from jaxcg.core.copulas.gumbel import Gumbel
from jaxcg.core.copulas.independence import Independence
from jaxcg.core.copulas.joe import Joe
from jaxcg.core.estimator.curve import Curve, Estimate, copula_graphic, restricted_mean
from jaxcg.core.ratio.estimate import hazard_ratio
from jaxcg.core.regression.cox import CoxFit, cox
from jaxcg.core.sampling.designs import TwoSampleData, sample_design
from jaxcg.core.sampling.pairs import sample_copula
from jaxcg.core.sampling.trials import TrialData, sample_trial
from jaxcg.core.statistics.bootstrap import Band, BootstrapTest, bootstrap_test, confidence_band
from jaxcg.core.statistics.custom import Statistic
from jaxcg.core.statistics.groups import GroupComparison, compare_groups
from jaxcg.core.statistics.l1 import L1Distance, l1_distance
from jaxcg.core.statistics.logrank import LogrankTest, logrank_test
from jaxcg.core.statistics.permutation import PermutationTest, permutation_test
from jaxcg.core.statistics.rmst import RMSTTest, rmst_test

__all__ = [
    "Band",
    "BootstrapTest",
    "Clayton",
    "Copula",
    "CoxFit",
    "Curve",
    "Estimate",
    "Frank",
    "GroupComparison",
    "Gumbel",
    "Independence",
    "Joe",
    "L1Distance",
    "LogrankTest",
    "PermutationTest",
    "RMSTTest",
    "Statistic",
    "TrialData",
    "TwoSampleData",
    "bootstrap_test",
    "compare_groups",
    "confidence_band",
    "copula_graphic",
    "cox",
    "hazard_ratio",
    "l1_distance",
    "logrank_test",
    "permutation_test",
    "restricted_mean",
    "rmst_test",
    "sample_copula",
    "sample_design",
    "sample_trial",
]


def __dir__() -> list[str]:
    return __all__
