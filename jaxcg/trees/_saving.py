"""A tree as JSON: plain data with a format version and a checksum. Loading runs no code."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Discriminator, Tag, ValidationError

from jaxcg._version import __version__
from jaxcg.data._output import write_atomic
from jaxcg.inference._checks import check_outcome
from jaxcg.trees._covariates import Covariate
from jaxcg.trees._rule import Rule
from jaxcg.trees._settings import Settings, check_settings
from jaxcg.trees._tree import Branch, Outcomes, Tree

KIND = "jaxcg survival tree"
# The file mirrors the fields of Settings, Covariate, Branch, Rule and Outcomes: a change to one is a new format.
FORMAT = 1
MAX_BYTES = 2**30


class Model(NamedTuple):
    """All that a fitted estimator knows."""

    tree: Tree
    settings: Settings
    seed: int | None  # None unless random_state was an integer
    named: bool  # whether the training columns had names


def _node_tag(node: Any) -> str:
    return "split" if "rule" in getattr(node, "__dict__", node if isinstance(node, dict) else ()) else "leaf"


class _Content(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    settings: Settings
    seed: int | None
    named: bool
    covariates: tuple[Covariate, ...]
    nodes: tuple[
        Annotated[Annotated[Branch, Tag("split")] | Annotated[Outcomes, Tag("leaf")], Discriminator(_node_tag)], ...
    ]

    def checksum(self) -> str:
        """Of the values, so that a program that only reformats the JSON does no harm."""
        return hashlib.sha256(json.dumps(self.model_dump(), sort_keys=True).encode()).hexdigest()


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model atomically."""
    tree, settings, seed, named = model
    content = _Content(settings=settings, seed=seed, named=named, covariates=tree.covariates, nodes=tree.nodes)
    header = {"kind": KIND, "format": FORMAT, "jaxcg": __version__, "sha256": content.checksum()}
    write_atomic(path, json.dumps({**header, "tree": content.model_dump()}, allow_nan=False) + "\n")


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model, or say why the file is not one."""
    document = _read_document(Path(path))
    try:
        content = _Content.model_validate(document.get("tree"))
        model = _build(content)
        if content.checksum() != document.get("sha256"):
            raise ValueError("its content does not match its checksum, so it was changed after it was saved")
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{path} is damaged: {'.'.join(map(str, ('tree', *first['loc'])))}: {first['msg']}") from None
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return model


def _read_document(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is not a saved tree: it is larger than 1 GB")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved tree: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise ValueError(f'{path} is not a saved tree: it lacks "kind": "{KIND}"')
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format version {version}, from a newer jaxcg; "
            f"jaxcg {__version__} reads up to version {FORMAT}. Upgrade jaxcg"
        )
    return document


def _build(content: _Content) -> Model:
    settings = check_settings(**asdict(content.settings))
    names = [covariate.name for covariate in content.covariates]
    if not names or len(set(names)) < len(names):
        raise ValueError("its covariates must be at least one, each with a name of its own")
    for index, node in enumerate(content.nodes):
        if isinstance(node, Outcomes):
            check_outcome(node.time, node.event)
        elif not _fits(node.rule, content.covariates):
            raise ValueError(f"the rule of node {index} does not fit the covariates")
    return Model(Tree(content.covariates, content.nodes, settings.make_copula()), settings, content.seed, content.named)


def _fits(rule: Rule, covariates: tuple[Covariate, ...]) -> bool:
    if not 0 <= rule.column < len(covariates):
        return False
    covariate = covariates[rule.column]
    codes = range(len(covariate.levels))
    if rule.levels is not None:
        return covariate.kind == "nominal" and all(code in codes for side in rule.levels for code in side)
    return covariate.kind != "nominal" and (covariate.kind != "ordered" or rule.cutoff is None or rule.cutoff in codes)
