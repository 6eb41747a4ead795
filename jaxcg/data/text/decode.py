"""Turns bytes into text, and removes from text what nobody can see."""

import json
import unicodedata

from jaxcg.data.options import ReadOptions


def tidy(text: str) -> str:
    """Remove the differences that nobody can see: zero-width marks, padding NULs, and accents stored apart."""
    for invisible in "\ufeff\u200b\u200e\u200f\u2060\x00":
        text = text.replace(invisible, "")
    return unicodedata.normalize("NFC", text)


def decode(raw: bytes, options: ReadOptions) -> str:
    """The text in `raw`, which must be Unicode unless the user has named its encoding."""
    example = options.hint("encoding", "cp1252")
    try:
        return raw.decode(options.encoding or json.detect_encoding(raw))
    except LookupError:
        raise ValueError(f"there is no encoding named {options.encoding!r}. Give one such as {example}.") from None
    except UnicodeDecodeError as error:
        lines = error.object[: error.end].decode(error.encoding, "replace").splitlines()
        place = f"line {len(lines)}" if b"\n" in raw or b"\r" in raw else "its text"
        raise ValueError(
            f"{place} is not valid {options.encoding or error.encoding.upper()}, at {lines[-1][-30:]!r}. Name the "
            f"file's encoding, such as {example} for Windows in Western Europe, or save the table as CSV in UTF-8."
        ) from None
