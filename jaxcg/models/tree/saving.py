"""What a saved tree holds."""

from dataclasses import asdict
from typing import Annotated, NamedTuple

from pydantic import Discriminator, Tag

from jaxcg.core.copulas.families import make_copula
from jaxcg.models.common.covariates import Covariate
from jaxcg.models.common.document import (
    DocumentContent,
    DocumentFormat,
    check_covariates,
    read_document,
    write_document,
)
from jaxcg.models.common.settings import check_settings
from jaxcg.models.tree.nodes import Branch, Tip, Tree
from jaxcg.models.tree.search.rule import Rule
from jaxcg.models.tree.settings import TreeSettings
from jaxcg.runtime.checks.cohort import check_outcome
from jaxcg.runtime.output import FilePath

# The file mirrors the fields of TreeSettings, Covariate, Branch, Rule and Tip: a new one needs a default and a version.
FORMAT = DocumentFormat("jaxcg survival tree", "tree", 2, typed_checksum=True)


class Model(NamedTuple):
    """All that a fitted estimator knows."""

    tree: Tree
    settings: TreeSettings
    seed: int | None  # None unless random_state was an integer
    named: bool  # whether the training columns had names


def _node_tag(node: object) -> str:
    return "split" if "rule" in getattr(node, "__dict__", node if isinstance(node, dict) else ()) else "leaf"


class _Content(DocumentContent):
    settings: TreeSettings
    seed: int | None
    named: bool
    covariates: tuple[Covariate, ...]
    nodes: tuple[
        Annotated[Annotated[Branch, Tag("split")] | Annotated[Tip, Tag("leaf")], Discriminator(_node_tag)], ...
    ]


def save_tree(model: Model, path: FilePath) -> None:
    tree, settings, seed, named = model
    content = _Content(settings=settings, seed=seed, named=named, covariates=tree.covariates, nodes=tree.nodes)
    write_document(path, FORMAT, content)


def load_tree(path: FilePath) -> Model:
    return read_document(path, FORMAT, _Content, _build)


def _build(content: _Content, version: int) -> Model:
    settings = check_settings(TreeSettings, **asdict(content.settings))
    check_covariates(content.covariates)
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
