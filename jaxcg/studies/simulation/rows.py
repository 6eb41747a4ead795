"""A simulation's table: a row for each scenario, replicate, method and estimand."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from jaxcg.runtime.wording import listing, warn
from jaxcg.studies.engine.keys import Scenario
from jaxcg.studies.simulation.blocks import Block, joined
from jaxcg.studies.simulation.cells import Cell
from jaxcg.studies.simulation.functions import Method
from jaxcg.studies.simulation.outputs import INVALID, MEASURED, NAN_IN, Estimand, impossible_values

MAX_ROWS = 200_000_000
_WATCHED_REPLICATES = 256  # So many of a cell's replicates show whether its estimands repeat.


def check_row_count(count: int) -> None:
    """Refuse a table that would not fit in memory."""
    if count > MAX_ROWS:
        raise ValueError(
            f"scenarios, n_simulations, methods and estimands make {count:,} rows; the most is {MAX_ROWS:,}"
        )


def check_labels_repeat(cell: Cell, newest: Block) -> None:
    """Refuse a method whose estimands come from the data. Every replicate would get a row for each of them."""
    if sum(map(len, cell.blocks)) - len(newest.values) >= _WATCHED_REPLICATES:
        return
    block = joined(list(cell.blocks.values()))
    codes, labels = pd.factorize(np.array([column.estimand for column in block.columns], object), use_na_sentinel=False)
    returns = np.zeros((len(labels), len(block.values)), bool)
    np.logical_or.at(returns, codes, block.given.T)
    is_lone = returns.sum(axis=1) == 1
    n_results = len(block.values) - len(block.errors)
    # A method that selects a few of many variables has some labels that occur once. These have far more, or no others.
    are_many = (is_lone.sum() >= 100 and n_results >= 4) or (is_lone.all() and n_results >= 16)
    if are_many and returns[is_lone].any(axis=0).sum() > n_results / 2:
        raise ValueError(
            f"{cell.method.title} labels its estimands differently in each replicate: its first {n_results:,} have "
            f"{len(labels):,} labels, such as {listing(list(labels[is_lone][:3]))}. Give every replicate the same "
            "estimands, as by reading a curve at fixed times, and return what depends on the data as an output"
        )


def needs_estimand_column(estimands: Sequence[Collection[Estimand]], names: set[str]) -> bool:
    """Whether the table needs the column `estimand`. It is refused if a parameter or an output has that name."""
    labels = {label for own in estimands for label in own}
    if len(labels) > 1 and "estimand" in names:
        raise ValueError("the table needs a column 'estimand', but a parameter or an output has that name; rename it")
    return len(labels) > 1


def table_of(
    scenarios: Sequence[Scenario], methods: Sequence[Method], cells: Sequence[Cell], n_simulations: int
) -> pd.DataFrame:
    """Put the cells' blocks into one table, and warn of the methods that failed."""
    method_numbers = {method.name: number for number, method in enumerate(methods)}
    cells = sorted(cells, key=lambda cell: method_numbers[cell.method.name])
    blocks = [_in_one_form(_wanted_blocks(cell, n_simulations)) for cell in cells]
    estimands = _estimands_of(cells, blocks)
    names = list(dict.fromkeys(column.name for own in blocks for block in own.values() for column in block.columns))
    has_estimands = needs_estimand_column(estimands, {*names, *scenarios[0]})

    # Within a scenario, each replicate has the same run of rows: the estimands of each method in turn.
    widths = np.zeros(len(scenarios), int)
    for cell, labels in zip(cells, estimands, strict=True):
        widths[cell.scenarios] += len(labels)
    lengths = n_simulations * widths
    check_row_count(int(lengths.sum()))
    starts = np.cumsum(lengths) - lengths
    all_labels = list(dict.fromkeys(label for own in estimands for label in own))
    label_numbers = {label: number for number, label in enumerate(all_labels)}

    outputs = {name: np.full(lengths.sum(), np.nan) for name in names}
    errors = np.full(lengths.sum(), None, object)
    method_codes, label_codes = np.empty(lengths.sum(), np.int32), np.empty(lengths.sum(), np.int32)
    is_done = np.zeros(lengths.sum(), bool)  # A closed method has only the replicates that its folder holds.
    filled = np.zeros(len(scenarios), int)
    failures = _Failures()
    for cell, own_blocks, labels in zip(cells, blocks, estimands, strict=True):
        places = [(starts[i], widths[i], filled[i]) for i in cell.scenarios]
        filled[cell.scenarios] += len(labels)
        share = _Share(places, n_simulations, len(labels))
        share.put(method_codes, range(n_simulations), method_numbers[cell.method.name])
        share.put(label_codes, range(n_simulations), [label_numbers[label] for label in labels])
        for replicates, block in own_blocks.items():
            share.put(is_done, replicates, True)
            values, causes, failed = _by_estimand(block, labels)
            for name, numbers in values.items():
                share.put(outputs[name], replicates, numbers)
            if causes is not None:
                share.put(errors, replicates, causes)
            failures.add(cell, causes, failed)
    failures.warn()

    columns = {name: _column([scenario[name] for scenario in scenarios]).repeat(lengths) for name in scenarios[0]}
    columns["replicate"] = np.tile(np.arange(n_simulations), len(scenarios)).repeat(widths.repeat(n_simulations))
    columns["method"] = _column(list(method_numbers)).take(method_codes)
    if has_estimands:
        columns["estimand"] = _column(all_labels).take(label_codes)
    table = pd.DataFrame(columns | outputs | {"error": pd.Series(errors, dtype=object, copy=False)}, copy=False)
    return table if is_done.all() else table[is_done].reset_index(drop=True)


def _column(values: Sequence[object]) -> pd.api.extensions.ExtensionArray:
    return pd.Series(values, dtype=object if None in values else None).array


def _wanted_blocks(cell: Cell, n_simulations: int) -> dict[range, Block]:
    """The cell's blocks in order. A stored one may run on past the replicates that are wanted, and is cut."""
    wanted = {}
    for replicates in sorted(cell.blocks, key=lambda some: some.start):
        kept = replicates[: n_simulations - replicates.start]
        wanted[kept] = cell.blocks[replicates].take(range(len(kept)))
    return wanted


def _in_one_form(blocks: dict[range, Block]) -> dict[range, Block]:
    """Make a cell's replicates agree on whether the method has a single estimand or several.

    An untraced method may return single numbers in some replicates and vectors in others. The form that has more
    results is kept, and the replicates of the other form fail. Without this, one stray vector would add rows for its
    estimands to every replicate.
    """
    columns = {column for block in blocks.values() for column in block.columns}
    if len({column.estimand is None for column in columns}) < 2:
        return blocks
    # A method may give up with a NaN, or with only a side output. Such rows are no results, however many they are.
    essential = _essential([column.name for column in columns])
    single = several = 0
    for block in blocks.values():
        is_result = ~np.isnan(block.values) & np.isin([column.name for column in block.columns], essential)
        single += is_result[:, block.is_single()].any(axis=1).sum()
        several += is_result[:, ~block.is_single()].any(axis=1).sum()
    if single > several:
        cause = "the method returned a vector or several estimands, where other replicates have single numbers"
        return {replicates: block.without(~block.is_single(), cause) for replicates, block in blocks.items()}
    cause = "the method returned single numbers, where other replicates have a vector or several estimands"
    return {replicates: block.without(block.is_single(), cause) for replicates, block in blocks.items()}


def _essential(names: list[str]) -> list[str]:
    """The outputs whose NaN fails a row: the measured ones, or all of them if the method has only side outputs."""
    return [name for name in names if name in MEASURED] or names


def _estimands_of(cells: Sequence[Cell], blocks: Sequence[dict[range, Block]]) -> list[list[Estimand]]:
    """The estimands of each cell. One that never returned any has those of its method's other cells."""
    own = [
        list(dict.fromkeys(column.estimand for block in some.values() for column in block.columns)) for some in blocks
    ]
    of_method: dict[str, dict[Estimand, None]] = defaultdict(dict)
    for cell, labels in zip(cells, own, strict=True):
        of_method[cell.method.name] |= dict.fromkeys(labels)
    return [labels or list(of_method[cell.method.name]) or [None] for cell, labels in zip(cells, own, strict=True)]


class _Share:
    """The rows of the table that belong to one cell."""

    def __init__(self, places: list[tuple[int, int, int]], n_simulations: int, n_estimands: int) -> None:
        self.places = places
        """Each scenario's first row, its number of rows for one replicate, and where the cell's begin among those."""
        self.n_simulations = n_simulations
        self.n_estimands = n_estimands

    def put(self, column: np.ndarray, replicates: range, values: object) -> None:
        """Write values, by replicate and estimand, into a column of the table."""
        for start, width, first in self.places:
            scenario = column[start : start + self.n_simulations * width].reshape(self.n_simulations, width)
            scenario[replicates.start : replicates.stop, first : first + self.n_estimands] = values


def _by_estimand(block: Block, labels: list[Estimand]) -> tuple[dict[str, np.ndarray], np.ndarray | None, np.ndarray]:
    """The outputs, the causes of any faults, and the failures, each by replicate and estimand."""
    shape = len(block.values), len(labels)
    label_numbers = {label: number for number, label in enumerate(labels)}
    sources, targets = defaultdict(list), defaultdict(list)
    for number, column in enumerate(block.columns):
        sources[column.name].append(number)
        targets[column.name].append(label_numbers[column.estimand])
    values, is_nan = {}, {}
    for name in sources:
        values[name], is_nan[name] = np.full(shape, np.nan), np.zeros(shape, bool)
        numbers = block.values[:, sources[name]]
        values[name][:, targets[name]] = numbers
        is_nan[name][:, targets[name]] = np.isnan(numbers) & block.given[:, sources[name]]
    impossible = impossible_values(values)

    # A NaN in a side output is noted, but is no failure.
    essential = _essential(list(values))
    failed = np.zeros(shape, bool)
    for flags in [*(is_nan[name] for name in essential), *impossible.values()]:
        failed |= flags
    failed[list(block.errors)] = True
    if not failed.any() and not any(flags.any() for flags in is_nan.values()):
        return values, None, failed

    nans, invalids = _listed(NAN_IN, is_nan, shape), _listed(INVALID, impossible, shape)
    causes = np.where(nans.astype(bool) & invalids.astype(bool), nans + "; " + invalids, nans + invalids)
    causes[causes == ""] = None
    for row, cause in block.errors.items():
        causes[row] = cause
    return values, causes, failed


def _listed(opening: str, flags: dict[str, np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """A text for each place that lists the names flagged there after the opening words.

    It is empty if there are none.
    """
    texts = np.full(shape, "", object)
    for name, flagged in flags.items():
        is_first = texts == ""
        texts[flagged & is_first] = opening + name
        texts[flagged & ~is_first] += ", " + name
    return texts


class _Failures:
    """Counts each method's rows, and those that failed."""

    def __init__(self) -> None:
        self.rows: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()
        self.first_cause: dict[str, str] = {}

    def add(self, cell: Cell, causes: np.ndarray | None, failed: np.ndarray) -> None:
        name = cell.method.name
        self.rows[name] += failed.size * len(cell.scenarios)
        if causes is not None and failed.any():
            self.failed[name] += int(failed.sum()) * len(cell.scenarios)
            self.first_cause.setdefault(name, causes[failed][0])

    def warn(self) -> None:
        for name, count in self.failed.items():
            warn(
                f"the method {name!r} failed in {count:,} of its {self.rows[name]:,} rows, first with "
                f"{self.first_cause[name]}. They are kept, and the column 'error' gives each cause."
            )
