"""Pure JAX: arrays and keys in, arrays out.

Everything here works under `jit` and `vmap`, follows the dtype of its times, and checks shapes but not values.
"""

from jaxcg.core._cge import Curve, copula_graphic
from jaxcg.core._copulas import Clayton, Copula, Frank, Gumbel, Independence
from jaxcg.core._designs import TwoSampleData, sample_design
from jaxcg.core._l1 import L1Distance, PermutationTest, l1_distance, permutation_test
from jaxcg.core._logrank import LogrankTest, logrank_test
from jaxcg.core._rmst import RMSTTest, rmst_test
from jaxcg.core._samplers import sample_copula

__all__ = [
    "Clayton",
    "Copula",
    "Curve",
    "Frank",
    "Gumbel",
    "Independence",
    "L1Distance",
    "LogrankTest",
    "PermutationTest",
    "RMSTTest",
    "TwoSampleData",
    "copula_graphic",
    "l1_distance",
    "logrank_test",
    "permutation_test",
    "rmst_test",
    "sample_copula",
    "sample_design",
]
