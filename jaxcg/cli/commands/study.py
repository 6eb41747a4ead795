"""``jaxcg study``: run a grid of simulations from a config."""

from pathlib import Path
from typing import Annotated

import typer

import jaxcg
from jaxcg.cli.flags.common import Json
from jaxcg.cli.terminal import remark, show, show_json
from jaxcg.runtime.wording import cross_ratio_text

_MOST_ROWS_SHOWN = 60  # A longer table of results would flood the terminal, so it is only written to the folder.

Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local threads.  [default: all cores and devices]")]


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML file that describes the study.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for results and finished work.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the config, print its size, and stop.")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    batch_size: Annotated[
        int | None, typer.Option(metavar="N", help="Replicates on a device at once; lower it if a GPU is full.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a simulation study. After any interruption, the same command resumes it.

    A config that only adds replicates or scenarios extends the study in the same folder.
    """
    from jaxcg.studies.kinds.config import load_config, study_size

    size = study_size(load_config(config))
    if dry_run:
        if as_json:
            show_json(size)
        else:
            show("{scenarios:,} scenarios, {replicates:,} replicates in all, {chunks:,} chunks".format(**size))
        return
    if out is None:
        raise ValueError("give --out DIR, the folder for the results (or --dry-run)")
    try:
        results = jaxcg.run_study(config, out, workers=workers, batch_size=batch_size, client=scheduler)
    except (KeyboardInterrupt, OSError):
        if (out / "chunks").is_dir():
            remark(f"Finished work is kept in {out}. The same command resumes the study.")
        raise
    if as_json:
        show_json({**size, "out": str(out), "results": results})
        return
    if len(results) <= _MOST_ROWS_SHOWN:
        show(results.to_string(index=False, na_rep="", float_format="{:.3g}".format))
        taus = results["tau"][results["copula"] == "clayton"].tolist()
        if any(taus):
            show(cross_ratio_text(taus))
    show(f"{len(results):,} rows are in {out / 'results.csv'}, and figures in {out / 'figures'}.")
