"""Columns of text: labels that differ only in letter case, and finding the label or name that a user typed."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

import pandas as pd

from jaxcg.data.options import ReadOptions
from jaxcg.data.text.decode import tidy
from jaxcg.runtime.wording import cell_list, listing, quoted

# With more distinct values than this a column holds names or notes, not groups.
_MOST_LABELS = 200


def squeeze(text: str) -> str:
    """Tidy `text`, and leave a single plain space between its words."""
    return " ".join(tidy(text).split())


def fold(text: str) -> str:
    """Reduce `text` to a form in which letter case and spacing do not matter."""
    return squeeze(text).casefold()


def _spelling(label: str) -> str:
    """Reduce a label to a form in which letter case, character width and a final point do not matter."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")


def match_levels(labels: pd.Series, levels: Collection[str], options: ReadOptions, noun: str) -> pd.Series:
    """Spell `labels` as a model's `levels` are spelled. `noun` names the model in messages.

    A label that hardly differs from a level is merged with it, kept or refused, as the option `case` says.
    """
    known = {_spelling(level): level for level in levels}
    new = (label for label in labels.dropna().unique() if label not in levels)
    near = {label: known[_spelling(label)] for label in new if _spelling(label) in known}
    if not near or options.case == "keep":
        return labels
    if options.case == "merge":
        return labels.astype(object).replace(near)
    label, level = next(iter(near.items()))
    raise ValueError(
        f"column {labels.name!r} has the label {quoted(label)}, where the {noun} knows {quoted(level)}. If they mean "
        f"the same, use {options.hint('case', 'merge')}; if not, {options.hint('case', 'keep')}."
    )


def parse_labels(cells: pd.Series, counts: pd.Series, options: ReadOptions, case: str | None) -> pd.Series:
    """Remove stray spaces from labels. Spellings that hardly differ are merged, kept or refused, as `case` says."""
    # Plain text is left as it is, which saves most of the time in a column of a million names.
    texts = [text if text.isascii() and text.isalnum() else squeeze(text) for text in cells.tolist()]
    cells = pd.Series(texts, cells.index, name=cells.name)
    if case == "keep" or (case is None and cells.iloc[:10_000].nunique() > 10 * _MOST_LABELS):
        return cells
    spellings: dict[str, list[str]] = {}
    for label in counts.groupby(cells).sum().sort_values(ascending=False, kind="stable").index:
        spellings.setdefault(_spelling(label), []).append(label)
    if case == "merge":
        return cells.map({label: labels[0] for labels in spellings.values() for label in labels})
    clash = next((labels for labels in spellings.values() if len(labels) > 1), None)
    if clash and len(spellings) <= _MOST_LABELS:
        raise ValueError(
            f"column {cells.name!r} has labels that differ only in letter case, width or a final point: "
            f"{cell_list(cells[cells.isin(clash)].drop_duplicates())}. If they mean the same, use "
            f"{options.hint('case', 'merge')}; if not, {options.hint('case', 'keep')}."
        )
    return cells


def find_name(wanted: str, names: Collection[str]) -> str:
    """The column name that is `wanted`, in any letter case."""
    if wanted in names:
        return wanted
    matches = [name for name in names if fold(name) == fold(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{quoted(wanted)} could be any of the columns {listing(matches)}. Spell it exactly.")
    if not matches:
        raise ValueError(
            f"there is no column {quoted(wanted)}.{suggestion(wanted, names)} The columns are {listing(names, 30)}."
        )
    return matches[0]


def suggestion(wanted: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, if any is near."""
    by_key = {re.sub(r"[\W_]", "", fold(name)): name for name in known}
    key = re.sub(r"[\W_]", "", fold(wanted))
    near = difflib.get_close_matches(key, by_key, n=1) or [name for name in by_key if len(key) > 2 and key in name]
    if near:
        return f" Did you mean {quoted(by_key[near[0]])}?"
    return ""


def split_lists(wanted: Iterable[str], known: Iterable[str]) -> list[str]:
    """Split each item such as ``a,b`` at its commas, unless the whole item is one of `known`."""
    folded = {fold(name) for name in known}
    parts = []
    for item in wanted:
        if fold(item) in folded:
            parts.append(item)
        else:
            parts += item.split(",")
    return [part.strip() for part in parts if part.strip()]
