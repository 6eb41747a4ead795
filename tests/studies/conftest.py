import pytest

import jaxcg


@pytest.fixture
def design():
    return jaxcg.Design(n1=20, n2=30, copula=jaxcg.Clayton(tau=0.5), censoring=(0.2, 0.4))


@pytest.fixture
def config():
    """A small study. Its shapes are shared by most tests here, so that they compile once."""
    return {
        "seed": 3,
        "n_simulations": 40,
        "n_permutations": 199,
        "assumed_taus": [0, 0.5],
        "grid": [{"n1": 20, "n2": 30, "tau": 0.5, "censoring": [[0.2, 0.4]], "effects": [0, 0.8]}],
    }
