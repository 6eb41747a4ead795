"""``jaxcg cox``: hazard ratios under dependent censoring."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import jaxcg
from jaxcg.cli.flags.common import Family, File, Json, Plot, Taus, Threads, assumed_taus, check_plot
from jaxcg.cli.flags.covariates import CovariateFlags
from jaxcg.cli.flags.files import OutcomeFlags, ReadingFlags, load
from jaxcg.cli.flags.regression import DropoutFeatures, References, cox_table, dropout_columns, naming_flags
from jaxcg.cli.terminal import show, show_json
from jaxcg.runtime.output import check_writable, save_figure

if TYPE_CHECKING:
    from jaxcg.data.outcome.subjects import Subjects


def command(
    file: File,
    outcome: OutcomeFlags,
    *,
    covariates: CovariateFlags,
    reference: References = None,
    family: Family = "clayton",
    tau: Taus = None,
    dropout_features: DropoutFeatures = None,
    each: Annotated[bool, Option("--each", help="Fit each covariate alone, with false discovery rates.")] = False,
    level: Annotated[float, Option(metavar="SHARE", help="The level of confidence intervals.")] = 0.95,
    workers: Threads = None,
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the model as JSON, for jaxcg predict.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Fit a Cox model that allows for dependent drop-out, and print its hazard ratios.

    Covariates may be numbers or text. --drop-missing also leaves out the subjects who lack one.
    Several values of --tau show how each ratio depends on tau.
    """
    if len(tau or ()) > 1 and (each or save is not None):
        raise ValueError(f"{'--each' if each else '--save'} takes a single --tau; got {len(tau or ())}")
    if each and (save is not None or dropout_features):
        raise ValueError(
            f"--each fits a model for each column, so it takes no {'--save' if save else '--dropout-features'}"
        )
    if save is not None:
        check_writable(save, [file])
    check_plot(plot, file, save)

    import pandas as pd

    from jaxcg.core.copulas.families import make_copula
    from jaxcg.runtime.checks.values import check_probability, check_workers

    check_probability("--level", level)
    check_workers(workers)
    copulas = [make_copula(family, value) for value in tau or [0.0]]
    data = load(file, reading, outcome)
    taus = assumed_taus(tau, family, data)
    X, data = cox_table(data, covariates, outcome.drop_missing, reference)
    y = pd.DataFrame({"time": data.time, "event": data.event}, X.index)
    chosen = dropout_columns(dropout_features, data.table)

    result: jaxcg.CoxScreenResult | jaxcg.CoxSensitivityResult
    with naming_flags():
        if each:
            result = jaxcg.cox_screen(X, y, copulas[0], data.dropout, level=level, workers=workers)
        elif len(taus) > 1:
            result = jaxcg.cox_sensitivity(
                X, y, taus, family, data.dropout, dropout_features=chosen, level=level, workers=workers
            )
        else:
            model = jaxcg.CopulaCox(family, taus[0], chosen).fit(X, y, data.dropout)
            if save is not None:
                model.save(save)
            _show_model(model, data, level, as_json)
            if plot is not None:
                save_figure(model.plot(level=level), plot)
            return
    if as_json:
        show_json(result.to_dict() | data.to_dict())
    else:
        show(f"{result.to_text() if isinstance(result, jaxcg.CoxScreenResult) else result}\n\n{data.coding}")
    if plot is not None:
        save_figure(result.plot(), plot)


def _show_model(model: "jaxcg.CopulaCox", data: "Subjects", level: float, as_json: bool) -> None:
    from jaxcg.core.copulas.families import make_copula
    from jaxcg.inference.results import describe_copula, describe_counts, report
    from jaxcg.models.cox.results import ratio_table_text, subject_counts
    from jaxcg.runtime.checks.cohort import Cohort

    counts = subject_counts(Cohort(data.time, data.event, dropout=data.dropout))
    table = model.summary(level)
    if as_json:
        found = {
            "level": level,
            "table": table.assign(dropout_coef=model.dropout_coef_),
            "covariance": model.covariance_,
        }
        known = {name: count for name, count in counts.items() if count is not None}
        show_json(model.get_params() | known | found | data.to_dict())
    else:
        title = f"Cox model ({describe_copula(make_copula(model.copula, model.tau))})"
        lines = [("subjects", describe_counts(counts)), ("limits", f"{100 * level:g}%, of the hazard ratio")]
        show(f"{report(title, lines)}\n\n{ratio_table_text(table)}\n\n{data.coding}")
