"""Opening the JSON file of a saved model."""

import json
from pathlib import Path
from typing import Any

from jaxcg._version import __version__

MAX_BYTES = 2**30


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The file's content, if it is of this kind and has a format up to the `newest`."""
    saved = f"a saved {kind.split()[-1]}"
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is not {saved}: it is larger than 1 GB")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not {saved}: it is not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise ValueError(f'{path} is not {saved}: it lacks "kind": "{kind}"')
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, from a newer jaxcg; "
            f"jaxcg {__version__} reads up to version {newest}. Upgrade jaxcg"
        )
    return document
