"""A campaign's runs on finite shots, as a table of their final errors by budget, over the seeds."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from liepool.campaign.jobs import RunJob
from liepool.campaign.survey import Survey
from liepool.campaign.tables import exact_of, labels_of, trace_of, whole_numbers
from liepool.problems.exact import CHEMICAL_ACCURACY

KEY = (
    "These runs saw only estimates from their budget of shots. The errors are the true ones of their final circuits: "
    "the median, the least and the most of the seeds. The shots needed are where the median falls below 1.6e-3 for "
    "good, by a straight line between two budgets on logarithmic axes."
)
_SERIES = ["molecule", "geometry", "series"]
_LABELS = [*_SERIES, "bond_length", "method", "pool", "batch", "layers", "shot_budget"]
_MEDIANS = ["energy", "error", "spin_squared", "parameters", "cnots"]


def finite_shots_table(jobs: Iterable[RunJob], survey: Survey) -> pd.DataFrame:
    """A row for each series and budget. `seeds` counts its finished runs."""
    rows = []
    for job in jobs:
        if job.settings.shots:
            run = survey.run(job.id).run
            last = trace_of(job, run, survey, {}).iloc[-1].to_dict() if run else {}
            if run:  # It counts as accurate only with the uncertainty of the exact energy added.
                last["error"] = abs(last["error"]) + exact_of(job, run, survey)[1]
            rows.append(last | labels_of(job) | {"series": job.series, "shot_budget": job.settings.shots})
    runs = pd.DataFrame(rows).reindex(columns=[*_LABELS, *_MEDIANS]).astype(dict.fromkeys(_MEDIANS, float))

    table = runs.groupby(_LABELS, sort=False, dropna=False, as_index=False).agg(
        seeds=("energy", "count"),
        **{name: (name, "median") for name in _MEDIANS},
        least_error=("error", "min"),
        most_error=("error", "max"),
    )
    table["shots_needed"], table["note"] = math.nan, ""
    for _, own in table.groupby(_SERIES):
        judged = own.dropna(subset="error").sort_values("shot_budget")
        found = shots_needed(judged["shot_budget"].to_numpy(float), judged["error"].to_numpy(float))
        table.loc[own.index, "shots_needed"], table.loc[own.index, "note"] = found
    return whole_numbers(table, ["batch", "layers", "shot_budget"])


def shots_needed(budgets: np.ndarray, errors: np.ndarray) -> tuple[float, str]:
    """For rising budgets. Where no two of them enclose the answer, a note takes its place."""
    misses = np.flatnonzero(errors > CHEMICAL_ACCURACY)
    if not len(budgets):
        return math.nan, "no run has an error"
    if not len(misses):
        return math.nan, f"at most {budgets[0]:.2g}"
    if misses[-1] == len(budgets) - 1:
        return math.nan, f"more than {budgets[-1]:.2g}"
    pair = [misses[-1] + 1, misses[-1]]
    log_errors = np.log(np.maximum(errors[pair], np.finfo(float).tiny))
    return float(np.exp(np.interp(math.log(CHEMICAL_ACCURACY), log_errors, np.log(budgets[pair])))), ""


def readable_finite_shots(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that `KEY` explains."""

    def shown(column: str, form: str = "{:.1e}") -> pd.Series:
        return table[column].astype(float).map(form.format, na_action="ignore")

    columns = {
        "budget": shown("shot_budget"),
        "seeds": table["seeds"],
        "energy": shown("energy", "{:.6f}"),
        "error": shown("error"),
        "least": shown("least_error"),
        "most": shown("most_error"),
        "⟨S²⟩": shown("spin_squared", "{:.2f}"),
        "CNOTs": shown("cnots", "{:.0f}"),
        "shots needed": shown("shots_needed").fillna(table["note"]),
    }
    return table[_SERIES].assign(**columns)
