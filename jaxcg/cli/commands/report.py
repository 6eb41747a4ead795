"""``jaxcg report``: one HTML page on how different the drop-outs would have had to be, to change a comparison."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Context, Option

import jaxcg
from jaxcg.cli.flags.common import Family, File, Json, NullHazardRatio, Permutations, Seed, Threads
from jaxcg.cli.flags.covariates import CovariateFlags
from jaxcg.cli.flags.files import GroupColumn, GroupLabels, OutcomeFlags, ReadingFlags, load
from jaxcg.cli.flags.regression import DropoutFeatures, References, cox_table, dropout_columns, naming_flags, with_flags
from jaxcg.cli.terminal import REMARKS, show, show_json
from jaxcg.runtime.output import check_writable
from jaxcg.runtime.wording import count_of, frequencies, listing


def command(
    context: Context,
    file: File,
    outcome: OutcomeFlags,
    *,
    group: GroupColumn = None,
    groups: GroupLabels = None,
    horizon: Annotated[float, Option(metavar="TIME", help="The end of the RMST's period.")],
    strata: Annotated[list[str] | None, Option(metavar="COL...", help="Compare within these strata.")] = None,
    times: Annotated[
        list[float] | None, Option(metavar="TIME...", help="Give the survival at these.  [default: the horizon]")
    ] = None,
    time_label: Annotated[
        str | None, Option(metavar="UNIT", help="The times' unit, such as months.  [default: from their column]")
    ] = None,
    event_label: Annotated[
        str | None, Option(metavar="TEXT", help="What to call the event.  [default: its value or column]")
    ] = None,
    null_hazard_ratio: NullHazardRatio = 1.0,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the page.")] = Path("report.html"),
    columns: Annotated[
        list[str] | None, Option(metavar="COL...", help="Adjust the Cox model for these.  [default: none]")
    ] = None,
    exclude: Annotated[list[str] | None, Option(metavar="COL...", help="Adjust it for all but these.")] = None,
    reference: References = None,
    dropout_features: DropoutFeatures = None,
    family: Family = "clayton",
    tau: Annotated[
        list[float] | None, Option(metavar="TAU...", help="The taus of the checks.  [default: 0 to 0.75 by 0.05]")
    ] = None,
    permutations: Permutations = 1000,
    alpha: Annotated[
        float, Option(metavar="LEVEL", help="The level of conclusions; intervals have 1 minus this.")
    ] = 0.05,
    seed: Seed = 0,
    workers: Threads = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> list[float]:
    """Write one HTML page on how different the drop-outs would have had to be, to change two groups' comparison.

    The answer rests on the hazard ratio and the RMST, with drop-outs of a lower and a higher hazard in each group. A
    permutation test and a Cox model check it: --tau, --columns, --permutations and --seed bear on those alone.
    The ratio is the second group's hazard over the first's, so name the control group first in --groups.
    --drop-missing also leaves out, from all of it, the subjects who lack a covariate.
    """
    check_writable(out, [file])
    if reference and not (columns or exclude):
        raise ValueError("--reference is for a covariate in --columns. To order the two groups, give --groups.")

    import pandas as pd

    from jaxcg.report.phrases import event_of_coding, label_of_column
    from jaxcg.runtime.checks.values import MAX_PERMUTATIONS, check_count, check_positive, check_probability

    check_count("--permutations", permutations, 1, MAX_PERMUTATIONS)
    check_count("--seed", seed, 0, 2**64 - 1)
    check_probability("--alpha", alpha)
    check_positive("--null-hazard-ratio", null_hazard_ratio)
    data = load(file, reading, outcome, group, groups, strata)
    if group is None:
        raise ValueError(f"give the column of groups as --group COL. The columns are {listing(data.table.names, 30)}.")
    X = None
    if columns or exclude:
        layers = data.table.find_all(strata or [])
        X, data = cox_table(data, CovariateFlags(columns, exclude), outcome.drop_missing, reference, layers)
        X = X.drop(columns=layers)  # The report adds the strata itself.
    arms = pd.Series(data.group, name=data.table.find(group)).cat.remove_unused_categories()
    labels = arms.cat.categories.tolist()
    if len(labels) != 2:
        pick = ""
        if len(labels) > 2:
            pick = f" Pick two, as in {reading.hint('groups', labels[:2])}."
        raise ValueError(
            f"a report compares two groups, but the rows in use hold {count_of(labels, 'group')} in column "
            f"{group!r}: {frequencies(arms)}.{pick}"
        )
    with naming_flags():
        report = jaxcg.sensitivity_report(
            data.time,
            pd.Series(data.event, name=event_of_coding(data.coding)),
            arms,
            horizon,
            data.dropout,
            X,
            taus=tau or None,
            family=family,
            key=seed,
            n_permutations=permutations,
            alpha=alpha,
            dropout_features=dropout_columns(dropout_features, data.table),
            time_label=time_label or label_of_column(data.time_label),
            workers=workers,
            strata=data.strata,
            times=times or None,
            null_hazard_ratio=null_hazard_ratio,
            event_label=event_label,
        )
    report = replace(
        report,
        coding=data.coding,
        warnings=tuple(dict.fromkeys(REMARKS)),
        cox_refusal=report.cox_refusal and with_flags(report.cox_refusal),
        command=shlex.join(["jaxcg", "report", *context.meta["arguments"]]),
    )
    report.save(out)
    if as_json:
        show_json(report.to_dict() | data.to_dict())
    else:
        show(f"{data.coding}\n\n{report}\n\nWrote {out}")
    return []  # The conclusion has said its taus in plain words.
