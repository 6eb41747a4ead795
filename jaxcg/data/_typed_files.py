"""Files that carry their own names and types: Parquet, Stata, SAS and SPSS.

Each reader returns the values as people see them, and the numeric codes behind any value labels.
"""

import io
import tempfile
from pathlib import Path

import pandas as pd

from jaxcg.data._limits import check_shape
from jaxcg.data.options import ReadOptions
from jaxcg.runtime.extras import require

Frames = tuple[pd.DataFrame, dict[str, pd.Series]]


def read_parquet(raw: bytes) -> Frames:
    file = require("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(raw))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    frame = file.read(use_pandas_metadata=True).to_pandas()
    named_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named_index) if named_index else frame), {}


def read_stata(raw: bytes) -> Frames:
    codes = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    check_shape(*codes.shape)
    frame = pd.read_stata(io.BytesIO(raw))
    return frame, {name: codes[name] for name in frame.select_dtypes("category").columns}


def read_sas_or_spss(raw: bytes, kind: str, options: ReadOptions) -> Frames:
    read = getattr(require("pyreadstat", "stats"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")  # pyreadstat wants a path, and standard input has none.
        path.write_bytes(raw)
        _, about = read(str(path), metadataonly=True, encoding=options.encoding)
        check_shape(about.number_rows or 0, about.number_columns)
        frame, about = read(str(path), encoding=options.encoding)
    check_shape(*frame.shape)
    codes = {name: frame[name] for name in about.variable_value_labels if name in frame}
    for name, column in codes.items():
        shown = {code: about.variable_value_labels[name].get(code, code) for code in sorted(column.dropna().unique())}
        frame[name] = column.map(shown).astype(pd.CategoricalDtype(list(dict.fromkeys(shown.values()))))
    return frame, codes
