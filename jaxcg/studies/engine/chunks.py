"""A study's work comes in chunks: runs of one scenario's replicates."""

import numpy as np

MAX_SCENARIOS = 100_000
MAX_SIMULATIONS = 100_000_000

Chunk = dict[str, np.ndarray]
