"""The ``jaxcg`` command. Command modules import JAX and pandas only when they run, so that help is instant."""

import functools
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from jaxcg._version import __version__
from jaxcg.cli.flags.cross_ratio import with_cross_ratio
from jaxcg.cli.flags.parsing import Command, expand_groups
from jaxcg.cli.terminal import remark
from jaxcg.inference.comparisons import TESTS
from jaxcg.runtime import cache

# Each is the function `command` of the module of that name: "sample-size" is in commands/sample_size.py.
COMMANDS = ["demo", "curve", "test", "tree", "forest", "cox", "report", "predict", "study", "sample-size", "check"]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcg {__version__}")
        raise typer.Exit


def _with_flags(message: object) -> str:
    """Where a message advises a test's function, name its flag too."""
    text = str(message)
    for name in TESTS:
        text = re.sub(rf" {name}_test\b", rf"\g<0> (--method {name})", text)
    return text


def _explained(error: ValueError) -> str:
    """Return a refusal's message. Where it advises an argument that only Python has, name the flags."""
    from jaxcg.runtime.checks.cohort import UnknownDropoutError

    if isinstance(error, UnknownDropoutError):
        return (
            f"{error.CAUSE} Mark them with --dropout COL or --dropout-value VALUE. Give --no-dropouts if there are "
            "none, or --all-dropouts if every censoring is one, as in the paper."
        )
    text = str(error).replace("include_training_data=True", "--include-training-data")
    return re.sub(r"leave it out(\..*by name): X\.attrs.*", r"leave it out with --exclude\1 in --columns.", text)


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a user's mistake into a message and exit status 2, and a warning into one line."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {_with_flags(message)}")
            try:
                return command(**values)
            except BrokenPipeError:
                raise  # The reader has gone, as `head` does; Typer ends quietly.
            except OSError as error:
                if error.filename:
                    remark(f"Error: {error.filename}: {error.strerror}")
                else:
                    remark(f"Error: {error}")
            except ValueError as error:
                remark(f"Error: {_explained(error)}")
        raise typer.Exit(2)

    return run


@app.callback()
@_reporting
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Keep no compiled code, as with JAXCG_CACHE=off.")
    ] = False,
) -> None:
    """Survival analysis under dependent censoring, with the copula-graphic estimator.

    Start with `jaxcg demo`. `jaxcg COMMAND --help` lists a command's flags.
    """
    cache.open_folder(not no_cache)


for _name in COMMANDS:
    _module = import_module(f"jaxcg.cli.commands.{_name.replace('-', '_')}")
    app.command(_name, cls=Command)(_reporting(with_cross_ratio(expand_groups(_module.command))))


def main() -> None:
    """Run the command line."""
    gc.set_threshold(100_000)  # Importing JAX and pandas would set off many collections that free nothing.
    os.environ["MPLBACKEND"] = "agg"  # Pictures only go to files, so never look for a display.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Or a second process finds the GPU full.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A label must not crash a legacy console.
    try:
        app(prog_name="jaxcg")
    finally:
        gc.freeze()  # Spares the interpreter a last sweep of JAX's objects as it exits.
