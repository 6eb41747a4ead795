"""What a simulation's folder knows of the functions that made it, so that it never mixes two versions of one."""

import hashlib
import platform
import re
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from jaxcg.core.numerics import hints
from jaxcg.core.numerics.schedule import resolve
from jaxcg.runtime import fingerprint
from jaxcg.runtime.programs import place_of
from jaxcg.runtime.wording import warn
from jaxcg.studies.engine.folder import Record
from jaxcg.studies.simulation.functions import Generate, Method
from jaxcg.studies.simulation.source import marks_of


def drawer_of(method: str) -> str:
    """The folder of a method's chunks: its name, if every file system keeps that apart from all others."""
    if re.fullmatch(r"(?!(con|nul|aux|prn|com\d|lpt\d)$)[a-z0-9_]{1,40}", method):
        return method
    return f"{re.sub(r'[^a-z0-9]+', '_', method.lower())[:40]}-{hashlib.sha256(method.encode()).hexdigest()[:8]}"


def _environment() -> dict[str, str]:
    """What else a traced program or bytecode depends on."""
    return {
        "JAX": jax.__version__,
        "jaxcg": fingerprint.IMPORTED.fingerprint,
        "Python": ".".join(platform.python_version_tuple()[:2]),
        "schedule": resolve("auto") + " without hints" * (not hints.ENABLED),
    }


def _entry(function: Generate | Method) -> Record:
    programs = [{"signatures": list(signatures), "mark": traced.mark} for signatures, traced in function.traces.items()]
    by_source = not function.is_traced or any(traced.program.calls_back for traced in function.traces.values())
    return {
        "made_with": _environment(),
        **marks_of(function.function)._asdict(),
        "by_source": by_source,
        "programs": programs,
    }


def fresh_record(key: jax.Array, generate: Generate) -> Record:
    words = np.asarray(jax.random.key_data(key)).tolist()
    return {"made_by": "jaxcg.simulate", "key": words, "generate": _entry(generate), "methods": {}}


def _traces_alike(function: Generate | Method, stored: Record) -> bool:
    """For the static values of earlier runs, whether or not this grid has them."""
    try:
        return all(function.traced(*program["signatures"]).mark == program["mark"] for program in stored["programs"])
    except ValueError:
        return False


def _check_unchanged(function: Generate | Method, stored: Record, path: Path, remedy: str) -> None:
    now = _entry(function)
    moved = [
        f"{name} {then}, where this is {now['made_with'][name]}"
        for name, then in stored["made_with"].items()
        if then != now["made_with"][name]
    ]
    mark = "code" if stored["made_with"]["Python"] == now["made_with"]["Python"] else "source"
    same_source = stored[mark] == now[mark]
    if not function.is_traced or not stored["programs"]:
        unchanged = same_source
    elif _traces_alike(function, stored):
        unchanged = same_source or not stored["by_source"]
    elif unchanged := bool(moved) and same_source:
        warn(
            f"{path} was made with {' and '.join(moved)}. That gives {function.what} another program, but its "
            "source and captured values are unchanged, so its stored replicates are kept. New ones may differ in their "
            "last digits, or in their random numbers if JAX has changed those."
        )
    if not unchanged:
        also = f" It was also made with {' and '.join(moved)}, but the source differs too." * bool(moved)
        raise ValueError(
            f"{function.what}{place_of(function.function)}, or a value that it captures, has changed since it "
            f"filled {path}.{also} {remedy}"
        )


def updated_record(stored: Record, path: Path, key: jax.Array, generate: Generate, methods: Sequence[Method]) -> Record:
    """Refuse a function that differs from the one whose work is stored. One without any is free to change."""
    fresh = fresh_record(key, generate)
    entries = {
        name: entry for name, entry in stored["methods"].items() if any(path.glob(f"chunks/{drawer_of(name)}/*.npz"))
    }
    if entries:
        if stored["key"] != fresh["key"]:
            raise ValueError(f"{path} was made with another key. Give that key, or choose another folder.")
        _check_unchanged(
            generate, stored["generate"], path, "All its results rest on those data: choose another folder."
        )
    for method in methods:
        drawer = path / "chunks" / drawer_of(method.name)
        if method.name in entries:
            remedy = f"To redo just that method, delete the folder {drawer}. To keep both, give it another name."
            _check_unchanged(method, entries[method.name], path, remedy)
        elif any(drawer.glob("*.npz")):
            raise ValueError(f"{drawer} holds work that the record does not know. Delete it, or rename the method.")
        entries[method.name] = _entry(method)
    return fresh | {"methods": entries}
