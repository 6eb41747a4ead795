"""A saved model: plain JSON with its kind, a format version and a checksum. Loading runs no code."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from jaxcg._version import __version__
from jaxcg.models.common.covariates import Covariate
from jaxcg.runtime.output import FilePath, write_atomic

# A file is parsed whole in memory, so one of more than 1 GB is neither written nor read.
MAX_BYTES = 2**30


class DocumentFormat(NamedTuple):
    """The description of one kind of saved model."""

    kind: str
    """What the file says that it is, such as "jaxcg survival tree"."""
    noun: str
    """The key of the content, and the model's name in messages."""
    version: int
    """The version of the format that is written. Every earlier version can be read."""
    typed_checksum: bool = False
    """Whether the checksum tells 1 from 1.0, as a tree's does. It is then taken after each value gets its field's type.
    """
    if_too_large: str = "fit it on fewer subjects"
    """The advice in the error for a model that exceeds `MAX_BYTES`."""


class DocumentContent(BaseModel):
    """The base of what a file holds. A new field needs a default, and a new version of the format."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


ContentT = TypeVar("ContentT", bound=DocumentContent)
ModelT = TypeVar("ModelT")


def write_document(path: FilePath, form: DocumentFormat, content: DocumentContent, private: bool = False) -> None:
    """Write a model atomically. A `private` file is readable by its owner alone."""
    values = content.model_dump()
    sha256 = checksum(values, form.typed_checksum)
    header = {"kind": form.kind, "format": form.version, "jaxcg": __version__, "sha256": sha256}
    text = json.dumps({**header, form.noun: values}, allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise ValueError(f"a saved {form.noun} must be at most 1 GB; {form.if_too_large}")
    write_atomic(path, text, private)


def read_document(
    path: FilePath, form: DocumentFormat, schema: type[ContentT], build: Callable[[ContentT, int], ModelT]
) -> ModelT:
    """Read a file, and return the model that `build` makes of its content and its format's version.

    A ValueError from `build` is reported as damage to the file.
    """
    document = _parse(Path(path), form)
    written = document.get(form.noun)
    try:
        content = schema.model_validate(written)
        model = build(content, document["format"])
        values = written
        if form.typed_checksum:
            values = _as_written(content.model_dump(), written)
        if checksum(values, form.typed_checksum) != document.get("sha256"):
            raise ValueError("its content does not match its checksum, so it was changed after it was saved")
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, (form.noun, *first["loc"])))
        raise ValueError(f"{path} is damaged: {place}: {first['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return model


def claimed_kind(path: FilePath) -> str | None:
    """The kind of model that a file says it holds, even if the file is damaged. It is None if the file names none."""
    file = Path(path)
    if file.stat().st_size > MAX_BYTES:
        return None
    content = file.read_bytes()
    found = re.search(r'"kind"\s*:\s*"(jaxcg [^"]*)"', content.decode(json.detect_encoding(content), "replace"))
    if found is None:
        return None
    return found[1]


def check_consent(include_training_data: object) -> bool:
    """Check the argument of `save`. A text such as "no" is true to Python, and must not release the data."""
    if not isinstance(include_training_data, bool | np.bool_):
        raise ValueError(f"include_training_data must be True or False; got {include_training_data!r}")
    return bool(include_training_data)


def check_covariates(covariates: Sequence[Covariate]) -> None:
    """Refuse a file that has no covariate, or two of one name."""
    if not 0 < len({covariate.name for covariate in covariates}) == len(covariates):
        raise ValueError("its covariates must be at least one, each with a name of its own")


def checksum(values: object, typed: bool = False) -> str:
    """The SHA-256 of the values, and not of the file's text.

    A program that only reformats the JSON, or writes 1.0 as 1, therefore does no harm. Unless the values are already
    `typed`, every number is taken as a float.
    """
    if not typed:
        values = json.loads(json.dumps(values), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _as_written(values: object, written: Any) -> object:
    """Checked `values` without the fields that the file lacks: those are newer than it, and hold their defaults."""
    if isinstance(values, dict):
        return {name: _as_written(value, written[name]) for name, value in values.items() if name in written}
    if isinstance(values, tuple):
        return list(map(_as_written, values, written))
    return values


def _parse(path: Path, form: DocumentFormat) -> dict[str, Any]:
    """The file's JSON. A file of another kind, or of an unknown version, raises ValueError."""
    saved = f"a saved {form.noun}"
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is not {saved}: it is larger than 1 GB")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not {saved}: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("kind") != form.kind:
        raise ValueError(f'{path} is not {saved}: it lacks "kind": "{form.kind}"')
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > form.version:
        raise ValueError(
            f"{path} has format version {version}, from a newer jaxcg; "
            f"jaxcg {__version__} reads up to version {form.version}. Upgrade jaxcg"
        )
    return document
