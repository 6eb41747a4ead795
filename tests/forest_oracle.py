"""A forest's definitions, read from its saved file and sharing no code with jaxcg."""

import base64
import json
import math
from fractions import Fraction

import mpmath as mp
import numpy as np

from tests.oracle import generator

KINDS = {"time": "<f8", "cut": "<f8", "exit": "u1", "missing_lower": "u1", "larger_lower": "u1"}


def weighted_cge(weights, time, event, dropout, copula, at):
    """The generalised estimator at the times `at`, in high precision."""
    weights, steps = np.array([Fraction(weight) for weight in weights]), [(-math.inf, 1.0)]
    with mp.workdps(40 + (int(abs(copula.theta) / 2) if copula.family == "frank" else 0)):
        (phi, inverse), total, share = generator(copula), 0, Fraction(1)
        for t in np.unique(time[weights > 0]):
            at_risk, deaths, left = (
                weights[rows].sum() for rows in (time >= t, event & (time == t), dropout & (time == t))
            )
            if deaths:
                after, before = (mp.mpf(u.numerator) / u.denominator for u in (share * (1 - deaths / at_risk), share))
                total += phi(after) - phi(before)
                steps.append((t, float(inverse(total))))
            share *= 1 - (deaths + left) / at_risk
    jumps, values = np.array(steps).T
    return values[np.searchsorted(jumps, at, "right") - 1]


def _hash(x):
    x %= 2**32
    x = (x ^ x >> 16) * 0x21F0AAAD % 2**32
    x = (x ^ x >> 15) * 0x735A2D97 % 2**32
    return x ^ x >> 15


class SavedForest:
    def __init__(self, path):
        content = json.loads(path.read_text())["forest"]
        for name, text in content["arrays"].items():
            setattr(self, name, np.frombuffer(base64.b64decode(text), KINDS.get(name, "<i4")))
        self.covariates, self.leaves = content["covariates"], self.leaves.reshape(len(self.tree_sizes), -1)

    def leaf(self, tree, row):
        """The node of a tree that a row of a table reaches."""
        root, node = self.tree_sizes[:tree].sum(), 0
        while self.column[at := root + node] >= 0:
            covariate = self.covariates[self.column[at]]
            value, levels = row[covariate["name"]], covariate["levels"]
            if value is None or value != value:
                lower = self.missing_lower[at]
            elif levels and value not in levels:
                lower = self.larger_lower[at]
            elif covariate["kind"] == "nominal":
                lower = _hash(_hash(int(self.cut[at])) + levels.index(value) * 0x9E3779B9) < 2**31
            else:
                lower = (levels.index(value) if levels else value) <= self.cut[at]
            node = 2 * (self.column[root:at] >= 0).sum() + (1 if lower else 2)
        return node

    def weights(self, row, trees):
        weights = np.full(len(self.time), Fraction(0))
        for tree in trees:
            members = self.leaves[tree] == self.leaf(tree, row)
            weights[members] += Fraction(1, int(members.sum()))
        return weights

    def survival(self, row, copula, at, trees=None, holds=False):
        weights = self.weights(row, range(len(self.leaves)) if trees is None else trees)
        curve = weighted_cge(weights, self.time, self.exit == 0, self.exit == 1, copula, at)
        is_unknown = (np.asarray(at) > self.time[weights > 0].max()) & (curve > 0)
        return curve if holds else np.where(is_unknown, np.nan, curve)
