"""A tree as JSON: plain data with a format version and a checksum. Loading runs no code."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Discriminator, Tag, ValidationError

from jaxcg._version import __version__
from jaxcg.core.copulas.families import make_copula
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import read_document
from jaxcg.models.tree.nodes import Branch, Tip, Tree
from jaxcg.models.tree.search.rule import Rule
from jaxcg.models.tree.settings import TreeSettings, check_settings
from jaxcg.runtime.checks.cohort import check_outcome
from jaxcg.runtime.output import write_atomic

KIND = "jaxcg survival tree"
# The file mirrors the fields of TreeSettings, Covariate, Branch, Rule and Tip: a new one needs a default and a format.
FORMAT = 2


class Model(NamedTuple):
    """All that a fitted estimator knows."""

    tree: Tree
    settings: TreeSettings
    seed: int | None  # None unless random_state was an integer
    named: bool  # whether the training columns had names


def _node_tag(node: Any) -> str:
    return "split" if "rule" in getattr(node, "__dict__", node if isinstance(node, dict) else ()) else "leaf"


class _Content(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    settings: TreeSettings
    seed: int | None
    named: bool
    covariates: tuple[Covariate, ...]
    nodes: tuple[
        Annotated[Annotated[Branch, Tag("split")] | Annotated[Tip, Tag("leaf")], Discriminator(_node_tag)], ...
    ]


def _checksum(values: Any) -> str:
    """Of the values, so that a program that only reformats the JSON does no harm."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _as_written(values: Any, written: Any) -> Any:
    """Checked `values` without the fields that the file lacks: those are newer than it, and hold their defaults."""
    if isinstance(values, dict):
        return {name: _as_written(value, written[name]) for name, value in values.items() if name in written}
    return list(map(_as_written, values, written)) if isinstance(values, tuple) else values


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model atomically."""
    tree, settings, seed, named = model
    content = _Content(settings=settings, seed=seed, named=named, covariates=tree.covariates, nodes=tree.nodes)
    values = content.model_dump()
    header = {"kind": KIND, "format": FORMAT, "jaxcg": __version__, "sha256": _checksum(values)}
    write_atomic(path, json.dumps({**header, "tree": values}, allow_nan=False) + "\n")


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model, or say why the file is not one."""
    document = read_document(Path(path), KIND, FORMAT)
    try:
        content = _Content.model_validate(document.get("tree"))
        model = _build(content)
        if _checksum(_as_written(content.model_dump(), document["tree"])) != document.get("sha256"):
            raise ValueError("its content does not match its checksum, so it was changed after it was saved")
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{path} is damaged: {'.'.join(map(str, ('tree', *first['loc'])))}: {first['msg']}") from None
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return model


def _build(content: _Content) -> Model:
    settings = check_settings(**asdict(content.settings))
    names = [covariate.name for covariate in content.covariates]
    if not names or len(set(names)) < len(names):
        raise ValueError("its covariates must be at least one, each with a name of its own")
    for index, node in enumerate(content.nodes):
        if isinstance(node, Tip):
            check_outcome(node.time, node.event, node.dropout)
        elif not _fits(node.rule, content.covariates):
            raise ValueError(f"the rule of node {index} does not fit the covariates")
    tips = [node for node in content.nodes if isinstance(node, Tip)]
    groups = {tip.group for tip in tips}
    if len({tip.dropout is None for tip in tips}) > 1 or groups not in ({None}, set(range(1, len(groups) + 1))):
        raise ValueError("its leaves do not agree on drop-outs or risk groups")
    tree = Tree(content.covariates, content.nodes, make_copula(settings.copula, settings.tau))
    return Model(tree, settings, content.seed, content.named)


def _fits(rule: Rule, covariates: tuple[Covariate, ...]) -> bool:
    if not 0 <= rule.column < len(covariates):
        return False
    covariate = covariates[rule.column]
    codes = range(len(covariate.levels))
    if rule.levels is not None:
        return covariate.kind == "nominal" and all(code in codes for side in rule.levels for code in side)
    return covariate.kind != "nominal" and (covariate.kind != "ordered" or rule.cutoff is None or rule.cutoff in codes)
