"""A campaign's runs at its gate errors, as tables. Where a cell is empty, the row's note says why."""

from collections.abc import Iterable, Sequence

import pandas as pd

from liepool.campaign.jobs import RunJob
from liepool.campaign.noise import MITIGATIONS
from liepool.campaign.survey import Survey
from liepool.campaign.tables import LABELS, NOT_SIMULATED, labels_of, whole_numbers

KEY = (
    "The errors are those of each run's last circuit: as it is, after the symmetry check, and extrapolated to zero "
    "noise too, with the factor in shots that each costs. A best error is that of the run's best step at that gate "
    "error, with the sizes of its noiseless error and of its rise added."
)
_FIGURES = [
    "cnots",
    "rotations",
    "noiseless_energy",
    "truncation_error",
    *(f"{kind}{name}" for kind in MITIGATIONS for name in ("energy", "standard_error", "error")),
    "acceptance",
    "checked_shot_factor",
    "mitigated_shot_factor",
    "susceptibility",
    "checked_susceptibility",
    *(f"{kind}best_{name}" for kind in MITIGATIONS for name in ("step", "error")),
]
_COUNTS = ["batch", "layers", "cnots", "rotations", *(f"{kind}best_step" for kind in MITIGATIONS)]


def noise_table(jobs: Iterable[RunJob], gate_errors: Sequence[float], survey: Survey) -> pd.DataFrame:
    """A row for each run and gate error."""
    rows = []
    for job in jobs:
        found = survey.noise(job.id)
        cause = NOT_SIMULATED if survey.run(job.id).run else "the run has no results"
        for row in found.rows if found else [{"gate_error": own, "note": cause} for own in gate_errors]:
            rows.append(labels_of(job) | row)
    table = pd.DataFrame(rows).reindex(columns=[*LABELS, "gate_error", *_FIGURES, "note", "exact_energy"])
    exact = table.pop("exact_energy").astype(float)
    for kind in MITIGATIONS:
        table[f"{kind}error"] = table[f"{kind}energy"].astype(float) - exact
    return whole_numbers(table, _COUNTS)


def readable_noise(noise: pd.DataFrame) -> pd.DataFrame:
    """The columns that `KEY` explains. Without any exact energy they are energies."""

    def shown(column: str, form: str) -> pd.Series:
        return noise[column].map(form.format, na_action="ignore")

    name, form = ("error", "{:.1e}") if noise["error"].notna().any() else ("energy", "{:.6g}")
    columns = {
        "gate error": shown("gate_error", "{:g}"),
        name: shown(name, form),
        "checked": shown(f"checked_{name}", form),
        "× shots": shown("checked_shot_factor", "{:.3g}"),
        "extrapolated": shown(f"mitigated_{name}", form),
        "× shots, both": shown("mitigated_shot_factor", "{:.3g}"),
        "best error": shown("best_error", form),
        "best, checked": shown("checked_best_error", form),
        "best, extrapolated": shown("mitigated_best_error", form),
        "note": noise["note"],
    }
    return noise[["molecule", "geometry", "run"]].assign(**columns)
