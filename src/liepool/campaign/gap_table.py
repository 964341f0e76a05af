"""The gaps from each molecule's own state to its other states, by each run and by the exact energies."""

import math

import pandas as pd

from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.survey import Survey

ELECTRON_VOLTS = 27.211386246
"""In a Hartree."""
KEY = (
    "A gap is from the molecule's own state, by the final energies of two runs of the same name. "
    "The reference is the gap between the exact energies, and ± is the sum of their uncertainties."
)
_GAPS = {"gap": "gap", "reference_gap": "reference", "reference_uncertainty": "±", "error": "error"}
_LABELS = ["molecule", "geometry", "bond_length", "run", "from", "irrep", "root"]


def gap_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    rows = []
    for job in campaign.runs.values():
        geometry = job.geometry
        if geometry.system == geometry.molecule:
            continue
        first = campaign.runs[f"{geometry.system}/{geometry.name}/runs/{job.name}"]
        ours, theirs = _energies(job, survey), _energies(first, survey)
        scale = ELECTRON_VOLTS if geometry.is_molecule else 1.0
        gap, reference = scale * (ours["run"] - theirs["run"]), scale * (ours["exact"] - theirs["exact"])
        run = survey.run(job.id).run
        rows.append(
            {
                "molecule": geometry.molecule,
                "geometry": geometry.name,
                "bond_length": geometry.bond_length,
                "run": job.name,
                "from": geometry.system,
                "irrep": run and run.summary.get("irrep"),
                "root": geometry.options.root or 0,
                "gap": gap,
                "reference_gap": reference,
                "reference_uncertainty": scale * (ours["uncertainty"] + theirs["uncertainty"]),
                "error": gap - reference,
                "unit": "eV" if geometry.is_molecule else "the sum's",
            }
        )
    return pd.DataFrame(rows).reindex(columns=[*_LABELS, *_GAPS, "unit"])


def readable_gaps(gaps: pd.DataFrame) -> pd.DataFrame:
    shown = gaps[["molecule", "geometry", "run"]].rename(columns={"molecule": "state"})
    for column, name in _GAPS.items():
        values = zip(gaps[column], gaps["unit"], strict=True)
        shown[name] = [None if pd.isna(x) else f"{x:.4f} eV" if unit == "eV" else f"{x:.6g}" for x, unit in values]
    return shown


def _energies(job: RunJob, survey: Survey) -> dict[str, float]:
    """NaN for what is not known."""
    run, known = survey.run(job.id).run, survey.geometry(job.geometry.id).energies
    found = {
        "run": run.energy if run else None,
        "exact": known.get("fci_energy"),
        "uncertainty": known.get("exact_uncertainty"),
    }
    if job.settings.exact_energy is not None:
        found |= {"exact": job.settings.exact_energy, "uncertainty": 0.0}
    return {key: math.nan if value is None else value for key, value in found.items()}
