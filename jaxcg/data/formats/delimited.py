"""Splits delimited text, such as CSV or TSV, into a grid of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice

from jaxcg.data.formats import limits
from jaxcg.data.formats.sheet import Sheet, pack
from jaxcg.data.options import ReadOptions
from jaxcg.data.text.decode import tidy
from jaxcg.data.text.numbers import is_figures

# In a tie the earlier delimiter wins. The comma is last, because it also occurs inside numbers and names.
_DELIMITERS = "\t;|,"
_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_SAMPLE_ROWS = 200  # The delimiter is guessed from this many rows, which reach well past any title.
# This recognises a JSON, HTML or XML document, which would otherwise be read as a garbled table. A table whose title or
# first name merely has a tag does not end with one too, or has a delimiter after the tags of its first line.
_DOCUMENT = re.compile(
    r'[\s\[]*\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*[-\d"\[\]]|\s*\[\s*\{\s*\}'
    r'|\s*<(!doctype|\?xml|html[\s>]|[!a-z](?![^\n]*>"?[\t;|,]).*>\s*\Z)',
    re.IGNORECASE | re.DOTALL,
)


def split_text(text: str, options: ReadOptions) -> Sheet:
    """Find the delimiter and split the text. A table that is too large is refused before any cell is stored."""
    text = tidy(text).removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    n_breaks = text.count("\n")
    limits.check_shape(n_breaks - 1, 1)
    if _DOCUMENT.match(text):
        raise ValueError("it holds HTML, XML or JSON, not a table. Export the table as CSV or xlsx.")
    declared = re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE)  # Excel's way to name the delimiter.
    if declared:
        text = text[declared.end() :]
    head = text[:2_000_000]
    body = re.sub(r"\A(\s*#.*\n)*(?=.*\n.*\n)", "", head)  # Comments say nothing of the delimiter.
    delimiter = options.delimiter or (declared[1] if declared else _likely_delimiter(body))
    delimiter = _SPELLED.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(
            f"a delimiter is one character, as in {options.hint('delimiter', ';', 'tab')}; got {delimiter!r}."
        )
    width = max(map(len, _sample(body, delimiter)), default=1)
    if text.count(delimiter) + n_breaks > limits.MAX_CELLS:
        limits.check_shape(n_breaks - 1, width)
    return Sheet(*pack(_records(text, delimiter, _short_header(head, delimiter))), delimiter)


def _sample(head: str, delimiter: str) -> list[list[str]]:
    """The first rows of the text, as this delimiter would split them."""
    rows: list[list[str]] = []
    with suppress(csv.Error):  # A wrong delimiter can pair quotes wrongly; the full read reports real faults.
        rows.extend(islice(csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True), _SAMPLE_ROWS))
    return rows


def _likely_delimiter(head: str) -> str:
    """Guess the delimiter: it is the one that gives the longest run of rows with equally many fields."""

    def longest_run(delimiter: str) -> int:
        widths = [len(row) for row in _sample(head, delimiter) if "".join(row).strip()]
        run = max((len(list(run)) for width, run in groupby(widths) if width > 1), default=0)
        return run + (_short_header(head, delimiter) is not None)

    runs = {delimiter: longest_run(delimiter) for delimiter in _DELIMITERS}
    best = max(runs, key=runs.__getitem__)
    # Spaces (R's write.table) count only if every row agrees, since titles and labels hold them too.
    if runs[best] < 2 and longest_run(" ") == sum(map(bool, _sample(head, " "))) > 1:
        return " "
    return best if runs[best] else ","


def _short_header(head: str, delimiter: str) -> int | None:
    """The index of a header that, as R's write.table leaves it, has no field above the row names."""
    rows = [(index, row) for index, row in enumerate(_sample(head, delimiter)) if row]
    if len(rows) < 2:
        return None
    index, header = rows[0]
    body = [row for _, row in rows[1:]]
    names = [row[0] for row in body]
    if len(header) < 2 or {len(row) for row in body} != {len(header) + 1}:
        return None
    if len(set(names)) < len(names) or not any(map(is_figures, body[0])):
        return None
    if not any(row[-1].strip() for row in body):
        return None  # The extra field is a trailing delimiter.
    # An unquoted decimal comma also adds a field to every row, so bare numbers must count 1, 2, 3.
    are_row_numbers = names == [str(number + 1) for number in range(len(names))]
    if are_row_numbers or delimiter != "," or '\n"' in head or not is_figures(names[0]):
        return index
    return None


def _records(text: str, delimiter: str, short_header: int | None) -> Iterator[list[str]]:
    """Yield the fields of each row. A quotation mark that is never closed is refused, since it would swallow rows."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # StringIO would take four bytes a character.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for index, row in enumerate(reader):
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter):
                raise csv.Error
            line = reader.line_num
            yield ["", *row] if index == short_header else row
    except csv.Error:
        raise ValueError(
            f'line {line + 1} opens a quotation mark (") that it does not close, or holds a cell of more than '
            f"{csv.field_size_limit():,} characters. Correct that line."
        ) from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell that spans lines holds what looks like a row of the table."""
    inner = (line.split(delimiter) for cell in row for line in cell.split("\n")[1:])
    return any(len(fields) >= max(len(row), 2) and any(map(is_figures, fields)) for fields in inner)
