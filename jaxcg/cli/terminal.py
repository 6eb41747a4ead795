"""Printing: results to stdout, remarks to stderr, and users' text never as markup or control codes."""

import re
import sys
from typing import Any

from jaxcg.runtime.output import json_text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

REMARKS: list[str] = []  # of the command that is running, for a report to repeat


def _visible(text: object) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def show(text: object = "") -> None:
    """Print a result."""
    print(_visible(text))


def show_json(obj: Any) -> None:
    """Print a result as strict JSON."""
    sys.stdout.write(json_text(obj))


def remark(text: object) -> None:
    """Print what is not a result."""
    REMARKS.append(str(text))
    print(_visible(text), file=sys.stderr)
