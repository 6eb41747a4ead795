"""How large a Parquet file is once read. A few kilobytes may hold gigabytes."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

from jaxcg.data.formats import limits

if TYPE_CHECKING:
    from pyarrow import Array
    from pyarrow.parquet import ColumnChunkMetaData, ParquetFile

# The bytes that one value of each of Parquet's types takes in memory. For text it is the offset alone.
_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8, "BYTE_ARRAY": 4}
# These encodings store repeated text once, so the size in the metadata says little about the size in memory.
_SHARED_PREFIXES = "DELTA_BYTE_ARRAY"
_REPEATS = {"PLAIN_DICTIONARY", "RLE_DICTIONARY", _SHARED_PREFIXES}


def check_size(file: ParquetFile, raw: bytes) -> None:
    """Refuse a file past the limit, without unpacking it.

    The metadata give the size of all but text that is stored once for many rows. That is added up batch by batch.
    """
    from pyarrow import types

    categories = {field.name for field in file.schema_arrow if types.is_dictionary(field.type)}  # These stay packed.
    size = 0
    repeated = []
    for group in range(file.metadata.num_row_groups):
        for position in range(file.metadata.num_columns):
            chunk = file.metadata.row_group(group).column(position)
            width = _WIDTHS.get(chunk.physical_type) or file.schema.column(position).length
            size += max(chunk.total_uncompressed_size, width * chunk.num_values)
            is_text = chunk.physical_type == "BYTE_ARRAY" and chunk.path_in_schema not in categories
            if is_text and _REPEATS.intersection(chunk.encodings):
                repeated.append((group, chunk))
    _check(size)
    if size + sum(chunk.num_values * chunk.total_uncompressed_size for _, chunk in repeated) > limits.MAX_BYTES:
        for group, chunk in repeated:
            size = _add_text(file, raw, group, chunk, size - chunk.total_uncompressed_size)


def _add_text(file: ParquetFile, raw: bytes, group: int, chunk: ColumnChunkMetaData, size: int) -> int:
    """Add the unpacked size of one chunk's text to `size`, and refuse the file as soon as the sum is too large."""
    names = [chunk.path_in_schema]
    batch_size = 1 << 20
    if _SHARED_PREFIXES in chunk.encodings:  # Arrow cannot read these as a dictionary, so each batch is unpacked.
        batch_size = min(batch_size, max(64, limits.MAX_BYTES // 20 // chunk.total_uncompressed_size))
    else:
        file = type(file)(io.BytesIO(raw), metadata=file.metadata, read_dictionary=names)
    for batch in file.iter_batches(batch_size, [group], names):
        size += sum(map(_text_bytes, batch.columns))
        _check(size)
    return size


def _text_bytes(array: Array) -> int:
    """The bytes that the text in an Arrow array takes once each row holds its own copy."""
    from pyarrow import compute, types

    array = getattr(array, "storage", array)
    if types.is_dictionary(array.type):
        return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if types.is_struct(array.type):
        return sum(map(_text_bytes, array.flatten()))
    if types.is_nested(array.type):
        return _text_bytes(array.values)
    return array.nbytes


def _check(size: int) -> None:
    limits.check_bytes(size, "once unpacked, ")
