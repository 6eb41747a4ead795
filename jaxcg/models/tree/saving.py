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
    """Everything that a fitted `SurvivalTree` knows."""

    tree: Tree
    settings: TreeSettings
    seed: int | None
    """The `random_state` if that was an integer, and otherwise None."""
    named: bool
    """Whether the training columns had names."""


def _node_tag(node: object) -> str:
    """Tell pydantic whether a node is a split or a leaf. The node is a dict when it is read, and else an object."""
    if isinstance(node, dict):
        has_rule = "rule" in node
    else:
        has_rule = hasattr(node, "rule")
    return "split" if has_rule else "leaf"


class _Content(DocumentContent):
    settings: TreeSettings
    seed: int | None
    named: bool
    covariates: tuple[Covariate, ...]
    nodes: tuple[
        Annotated[Annotated[Branch, Tag("split")] | Annotated[Tip, Tag("leaf")], Discriminator(_node_tag)], ...
    ]


def save_tree(model: Model, path: FilePath) -> None:
    """Write a fitted tree as a JSON document."""
    tree, settings, seed, named = model
    content = _Content(settings=settings, seed=seed, named=named, covariates=tree.covariates, nodes=tree.nodes)
    write_document(path, FORMAT, content)


def load_tree(path: FilePath) -> Model:
    """Read a tree that `save_tree` wrote, in this release or an earlier one."""
    return read_document(path, FORMAT, _Content, _build)


def _build(content: _Content, version: int) -> Model:
    """The model that a file's content describes. A ValueError says how the content contradicts itself."""
    settings = check_settings(TreeSettings, **asdict(content.settings))
    check_covariates(content.covariates)
    for index, node in enumerate(content.nodes):
        if isinstance(node, Tip):
            check_outcome(node.time, node.event, node.dropout)
        elif not _fits(node.rule, content.covariates):
            raise ValueError(f"the rule of node {index} does not fit the covariates")
    tips = [node for node in content.nodes if isinstance(node, Tip)]
    groups = {tip.group for tip in tips}
    agree_on_dropouts = len({tip.dropout is None for tip in tips}) <= 1
    # Either no leaf has a group, or the groups are numbered from 1 without a gap.
    agree_on_groups = groups in ({None}, set(range(1, len(groups) + 1)))
    if not (agree_on_dropouts and agree_on_groups):
        raise ValueError("its leaves do not agree on drop-outs or risk groups")
    tree = Tree(content.covariates, content.nodes, make_copula(settings.copula, settings.tau))
    return Model(tree, settings, content.seed, content.named)


def _fits(rule: Rule, covariates: tuple[Covariate, ...]) -> bool:
    """Whether a rule asks about a column that exists, in a way that suits the column's kind and levels."""
    if not 0 <= rule.column < len(covariates):
        return False
    covariate = covariates[rule.column]
    codes = range(len(covariate.levels))
    if rule.levels is not None:
        return covariate.kind == "nominal" and all(code in codes for side in rule.levels for code in side)
    if covariate.kind == "ordered":
        return rule.cutoff is None or rule.cutoff in codes
    return covariate.kind != "nominal"
