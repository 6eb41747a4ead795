"""A forest as JSON: plain data with a format version and a checksum. Loading runs no code."""

import base64
import hashlib
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from jaxcg._version import __version__
from jaxcg.core.forest.rules import ForestNodes
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import MAX_BYTES, read_document
from jaxcg.models.forest.ensemble import Ensemble
from jaxcg.models.forest.settings import ForestSettings, check_forest_settings
from jaxcg.runtime.checks.cohort import Cohort, check_outcome
from jaxcg.runtime.output import FilePath, write_atomic

KIND = "jaxcg survival forest"
# The file mirrors the fields of ForestSettings, Covariate and Ensemble: a new one needs a default and a format.
FORMAT = 1
# Each is stored as the base64 of its bytes. An exit is 0 for an event, 1 for a drop-out and 2 otherwise.
_ARRAYS = {
    "time": "<f8",
    "exit": "u1",
    "column": "<i4",
    "cut": "<f8",
    "missing_lower": "u1",
    "larger_lower": "u1",
    "tree_sizes": "<i4",
    "leaves": "<i4",
}


class ForestModel(NamedTuple):
    """All that a saved forest knows."""

    ensemble: Ensemble
    settings: ForestSettings
    seed: int | None  # None unless random_state was an integer
    named: bool  # whether the training columns had names
    oob_score: float | None = None  # None until it is computed


class _Content(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    settings: ForestSettings
    seed: int | None
    named: bool
    oob_score: float | None
    covariates: tuple[Covariate, ...]
    arrays: dict[str, str]


def _checksum(values: Any) -> str:
    """Of the values, so that a program that only reformats the JSON, or writes 1.0 as 1, does no harm."""
    plain = json.loads(json.dumps(values), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def save_forest(model: ForestModel, path: FilePath) -> None:
    """Write a model atomically."""
    forest, settings, seed, named, score = model
    cohort = forest.cohort
    arrays = {"time": cohort.time, "exit": (~cohort.event).astype(int) + cohort.administrative}
    arrays |= forest.nodes._asdict() | {"tree_sizes": forest.tree_sizes, "leaves": forest.leaves}
    values = _Content(
        settings=settings,
        seed=seed,
        named=named,
        oob_score=None if score is None or np.isnan(score) else score,
        covariates=forest.covariates,
        arrays={name: base64.b64encode(arrays[name].astype(kind).tobytes()).decode() for name, kind in _ARRAYS.items()},
    ).model_dump()
    header = {"kind": KIND, "format": FORMAT, "jaxcg": __version__, "sha256": _checksum(values)}
    text = json.dumps({**header, "forest": values}, allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise ValueError("a saved forest must be at most 1 GB; use a smaller n_estimators or a larger min_samples_leaf")
    write_atomic(path, text)


def holds_forest(path: FilePath) -> bool:
    """Whether a file claims to be a saved forest, be it whole or not."""
    file = Path(path)
    return file.stat().st_size <= MAX_BYTES and bool(re.search(rf'"kind"\s*:\s*"{KIND}"'.encode(), file.read_bytes()))


def load_forest(path: FilePath) -> ForestModel:
    """Read a model, or say why the file is not one."""
    document = read_document(Path(path), KIND, FORMAT)
    try:
        content = _Content.model_validate(document.get("forest"))
        if _checksum(document["forest"]) != document.get("sha256"):
            raise ValueError("its content does not match its checksum, so it was changed after it was saved")
        settings = check_forest_settings(content.settings)
        score = content.oob_score
        forest = _build(content, settings.n_estimators)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(
            f"{path} is damaged: {'.'.join(map(str, ('forest', *first['loc'])))}: {first['msg']}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return ForestModel(forest, settings, content.seed, content.named, float("nan") if score is None else score)


def _require(holds: Any, fault: str) -> None:
    if not np.all(holds):
        raise ValueError(fault)


def _outcomes(time: np.ndarray, exits: np.ndarray) -> Cohort:
    cohort = check_outcome(time, exits == 0, exits == 1)
    _require((exits <= 2) & (cohort.order() == np.arange(len(time))), "its training outcomes are out of order")
    return cohort


def _build(content: _Content, n_trees: int) -> Ensemble:
    """The kernels check no index, so each is checked here."""
    names = [covariate.name for covariate in content.covariates]
    _require(0 < len(set(names)) == len(names), "its covariates must be at least one, each with a name of its own")
    _require(set(content.arrays) == set(_ARRAYS), f"its arrays must be {', '.join(_ARRAYS)}")
    found: Any = {name: np.frombuffer(base64.b64decode(content.arrays[name]), kind) for name, kind in _ARRAYS.items()}
    cohort = _outcomes(found["time"], found["exit"])
    sizes = found["tree_sizes"]
    nodes = ForestNodes(found["column"], found["cut"], found["missing_lower"] != 0, found["larger_lower"] != 0)
    lengths = [len(sizes) - n_trees, len(found["leaves"]) - n_trees * len(cohort.time)]
    _require(not any([*lengths, *(len(field) - sizes.sum() for field in nodes)]), "its arrays differ in length")
    _require((nodes.column >= -1) & (nodes.column < len(names)) & ~np.isnan(nodes.cut), "a rule fits no covariate")
    forest = Ensemble(content.covariates, cohort, nodes, sizes, found["leaves"].reshape(n_trees, -1))
    splits = nodes[0] >= 0
    broken = "its nodes do not form trees"
    _require(sizes > 0, broken)
    _require(2 * np.add.reduceat(splits, forest.roots) + 1 == sizes, broken)
    _require(forest.children[splits] > np.flatnonzero(splits), broken)
    misplaced = "every leaf, and nothing else, must hold training subjects"
    _require((forest.leaves >= -1) & (forest.leaves < sizes[:, None]), misplaced)
    _require((forest.node_sizes == 0) == splits, misplaced)
    return forest
