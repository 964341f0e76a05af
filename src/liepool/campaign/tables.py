"""A campaign's results as tables. A run without results keeps its row, and says so."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from liepool.algebra.block import non_clifford_count
from liepool.campaign import prices
from liepool.campaign.config import Claim
from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.survey import ENERGY_KEYS, Status, Survey
from liepool.chemistry.determinants import has_spin
from liepool.chemistry.perturbation import METHODS, describe_approximations
from liepool.circuits.coupling import NAMES as GRAPHS
from liepool.pools.blocks import papers_qeb_size
from liepool.pools.certificate import certify
from liepool.pools.construction import target_of
from liepool.problems.exact import CHEMICAL_ACCURACY, doubt_about_accuracy
from liepool.problems.options import describe_source, format_energy
from liepool.problems.sources import read_stored
from liepool.runs.finished import Run
from liepool.runs.progress import Row
from liepool.runs.stopping import BUDGETS
from liepool.runs.summary import distance_from_state
from liepool.system.errors import InputError

REACHED, NOT_REACHED, WRONG_SPIN, NO_FCI = "reached", "not reached", "wrong spin", "no FCI"
NO_VERDICT = "no verdict"
MISSING, DAMAGED, NOT_RUN = "missing", "damaged", "not run"
NOT_SIMULATED = "its noise is not simulated yet; start Snakemake again"
COST_KEY = (
    "The columns from CNOTs to ⟨S²⟩ are of the point at which a run reached chemical accuracy. "
    "Those marked final are of the point at which it stopped, which may be later. "
    "Total shots are a price, and do not predict a run on real shots: the energies that parameter shifts take, "
    f"each to a standard error of 1.6e-3. They are given up to {prices.MOST_PRICED_QUBITS} qubits. "
    "Rotations are those that are no Cliffords, which a fault-tolerant device would pay for. "
    "Errors are in Hartree, or in the unit of a sum of Pauli strings."
)
_TOLERABLE_KEY = (
    " The tolerable error is the largest gate error at which some step is chemically accurate, "
    "without the symmetry check and with it."
)
_SPENT_KEY = " Spent shots are real ones. A run on finite shots counts from where it stays accurate to its end."
_EXACT_KEY = " ± exact is the uncertainty of an exact energy by selected CI. A run is accurate only with it added."
_SPENT = ["shot_budget", "spent_shots", "final_spent_shots"]
_TOLERABLE = ["tolerable_error", "checked_tolerable_error"]
_MOST_NAMED = 3
_MOLECULE_COUNTS = ["charge", "spin", "frozen_core", "active_electrons", "active_orbitals"]
LABELS = ["molecule", "geometry", "bond_length", "run", "family", "method", "pool", "batch", "layers", "seed"]
_COSTS = ["cnots", "cnot_depth", "parameters", "evaluations", "shift_evaluations"]
_FINAL = [
    "energy",
    "error",
    "cnots",
    "cnot_depth",
    "parameters",
    "evaluations",
    "electrons",
    "spin_squared",
    "fidelity",
]
_TRUNCATION = {"simulator": "exact", "determinants": None, "truncation_error": 0.0}
_ABOUT = 1.25  # A published figure and ours agree if neither is more than this many times the other.


def convergence_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    """Every row of every trace."""
    shots = prices.shots(campaign, survey)
    traces = [
        trace_of(job, run, survey, shots).assign(**labels_of(job))
        for job in campaign.runs.values()
        if (run := survey.run(job.id).run)
    ]
    table = pd.concat(traces) if traces else pd.DataFrame()
    columns = [name for name in Row._fields if name in table or name not in Row._field_defaults]
    counts = ["batch", "layers", "shots"] if "shots" in columns else ["batch", "layers"]
    return whole_numbers(table.reindex(columns=[*LABELS, *columns, "total_shots"]), counts)


def cost_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    """What each run had spent when it first came within chemical accuracy, and where it ended."""
    rows, compiled, shots = [], prices.compiled_cnots(campaign, survey), prices.shots(campaign, survey)
    outcomes = {
        job.id: _outcome(job, run, trace_of(job, run, survey, shots), exact_of(job, run, survey)[1])
        for job in campaign.runs.values()
        if (run := survey.run(job.id).run)
    }
    accurate_steps = {run: int(outcome["step"]) for run, outcome in outcomes.items() if "step" in outcome}
    priced = {
        "final_compiled_cnots": compiled,
        "shots": shots,
        "rotations": prices.rotations(campaign, survey, accurate_steps),
    }
    for job in campaign.runs.values():
        status, cause, _, run = survey.run(job.id)
        if run:
            outcome = outcomes[job.id] | {column: own.get(job.id) for column, own in priced.items()}
            outcome["final_rotations"] = non_clifford_count(angle for _, angle in run.ansatz)
            causes = {column: own.causes[job.id] for column, own in priced.items() if job.id in own.causes}
            noise = survey.noise(job.id)
            outcome |= noise.tolerable if noise else {}
            if campaign.gate_errors and (its_cause := noise.note if noise else NOT_SIMULATED):
                causes["tolerable_error"] = its_cause
            outcome["why_empty"] = "; ".join(f"{column}: {own}" for column, own in causes.items())
            outcome["final_total_shots"] = run.summary["shift_evaluations"] * float(shots.get(job.id, np.nan))
        elif status == Status.DAMAGED:
            outcome = {"status": DAMAGED, "note": f"{cause}; start Snakemake again, and it rebuilds the run"}
        else:
            outcome = {"status": NOT_RUN if job.id in campaign.skipped else MISSING}
            outcome["note"] = cause and f"what is stored does not count: {cause}"
        outcome |= {"coupling": graph_name(job), "options": job.options or None, "shot_budget": job.settings.shots}
        rows.append(labels_of(job) | outcome)
    spent = _SPENT if campaign.has_finite_shots else []
    final = [f"final_{key}" for key in _FINAL]
    columns = [
        *LABELS,
        "status",
        *_COSTS,
        "error",
        "spin_squared",
        *final,
        "stop_reason",
        "final_compiled_cnots",
        "note",
        *_TRUNCATION,
        "coupling",
        "shots",
        "total_shots",
        "final_total_shots",
        "options",
        "rotations",
        "final_rotations",
        *(_TOLERABLE if campaign.gate_errors else ()),
        *spent,
        "why_empty",
        "exact_uncertainty",
    ]
    counts = [
        *spent,
        "determinants",
        "batch",
        "layers",
        "final_compiled_cnots",
        "rotations",
        "final_rotations",
        *_COSTS,
        *(f"final_{key}" for key in _FINAL if key in _COSTS),
    ]
    return whole_numbers(pd.DataFrame(rows).reindex(columns=columns), counts)


def trace_of(job: RunJob, run: Run, survey: Survey, shots: Mapping[str, int]) -> pd.DataFrame:
    """With errors from the state that the campaign asks for: a run may have measured them from another."""
    exact, _ = exact_of(job, run, survey)
    trace, its_own = run.trace, run.summary["fci_energy"]
    trace["total_shots"] = trace["shift_evaluations"] * float(shots.get(job.id, np.nan))
    if exact is None or (its_own is not None and abs(exact - its_own) < 1e-8):
        return trace
    return trace.assign(error=trace["energy"] - exact)


def exact_of(job: RunJob, run: Run, survey: Survey) -> tuple[float | None, float]:
    """The exact energy and its uncertainty: the geometry's, unless it has none or the run was given one."""
    known = survey.geometry(job.geometry.id).energies
    energy = known.get("any_spin_energy" if job.settings.any_spin else "fci_energy")
    if energy is None or job.settings.exact_energy is not None:
        return run.summary["fci_energy"], run.summary.get("exact_uncertainty") or 0.0
    return energy, known["exact_uncertainty"]


def _outcome(job: RunJob, run: Run, trace: pd.DataFrame, uncertainty: float) -> dict[str, Any]:
    """`uncertainty` is the exact energy's."""
    outcome = {f"final_{key}": run.summary[key] for key in _FINAL} | {"stop_reason": run.summary["stop_reason"]}
    outcome |= {key: run.summary.get(key, otherwise) for key, otherwise in _TRUNCATION.items()}
    outcome["final_spent_shots"] = run.summary.get("shots")
    outcome["final_error"] = trace["error"].iloc[-1]
    if pd.isna(outcome["final_error"]):
        beside = describe_approximations(run.summary)
        energy = format_energy(run.energy) + " Ha" * job.geometry.is_molecule
        return outcome | {
            "status": NO_FCI,
            "note": f"ends at {energy}" + (beside and f", beside {beside}"),
        }
    if doubt := doubt_about_accuracy(run.summary.get("energy_unit", 1.0)):
        outcome["note"] = doubt
    outcome["exact_uncertainty"] = uncertainty
    distances = distance_from_state(run.summary, trace["error"], trace["spin_squared"], trace.get("overlap"))
    # Of a run on selected determinants, only the rows that a replay has confirmed have a truncation error, and count.
    distances += trace.get("truncation_error", 0.0)
    is_accurate = distances + uncertainty <= CHEMICAL_ACCURACY
    if job.settings.shots:  # It may have passed through by luck, and could not know.
        is_accurate = is_accurate[::-1].cummin()[::-1]
    accurate = trace[is_accurate]
    may_be_accurate = uncertainty and distances.min() - uncertainty <= CHEMICAL_ACCURACY
    if accurate.empty and (may_be_accurate or uncertainty >= CHEMICAL_ACCURACY):
        note = f"the exact energy is uncertain by {uncertainty:.1e} Ha, which is too much to judge this run"
        return outcome | {"status": NO_VERDICT, "note": note}
    if accurate.empty:
        return outcome | {"status": NOT_REACHED}
    settings, unpaired = job.settings, (run.summary["alpha_electrons"] or 0) - (run.summary["beta_electrons"] or 0)
    any_spin = settings.any_spin or not job.geometry.is_molecule
    is_right = np.array([any_spin or has_spin(value, unpaired) for value in accurate["spin_squared"]])
    # Under the paper's rule the energy alone decides which row counts, but the status still tells its spin.
    rows = accurate[is_right] if settings.holds_spin and is_right.any() else accurate
    # A run that is pruned once it has arrived counts by its shortest circuit.
    row = rows.loc[rows["cnots"].idxmin()] if settings.definition.shortens_at_target else rows.iloc[0]
    status = REACHED if is_right[accurate.index.get_loc(row.name)] else WRONG_SPIN
    return (
        outcome
        | {"status": status, "step": row["iteration"], "spent_shots": row.get("shots")}
        | row[[*_COSTS, "total_shots", "error", "spin_squared"]].to_dict()
    )


def pool_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    sizes, verdicts = ["qubits", "sector_qubits", "starters", "core_size"], ["rank_test", "complete", "algebra"]
    counts = [*sizes, "pool_size", "qeb_size_in_paper", "gamma_rank"]
    rows = []
    built = [(job.geometry, job.name, survey.certificate(job.id)) for job in campaign.pools.values()]
    from_files = {(job.geometry.id, job.pool_name): job for job in campaign.runs.values() if job.pool_file}
    given = [(job.geometry, job.pool_name, _certificate_of_file(job, campaign, survey)) for job in from_files.values()]
    for geometry, name, found in [*built, *given]:
        row: dict[str, Any] = {"molecule": geometry.molecule, "geometry": geometry.name, "pool": name}
        if found:
            row |= found | {"pool_size": found["size"], "qeb_size_in_paper": papers_qeb_size(found["qubits"])}
        rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=["molecule", "geometry", "pool", *counts, *verdicts])
    return whole_numbers(table, counts)


def _certificate_of_file(job: RunJob, campaign: Campaign, survey: Survey) -> dict[str, Any] | None:
    """A user's pool may be incomplete, so it has no job that would fail on that."""
    try:
        problem = read_stored(campaign.root / job.geometry.id / job.geometry.problem_file)
        strings = [block.string for block in survey.pool_of(job)]
        return certify(strings, target_of(problem, job.settings)).as_json()
    except InputError:
        return None


def energy_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    rows = []
    for geometry in campaign.geometries.values():
        row = {"molecule": geometry.molecule, "geometry": geometry.name, "bond_length": geometry.bond_length}
        row |= survey.geometry(geometry.id).energies
        if geometry.exact_energy is not None:
            row |= {"fci_energy": geometry.exact_energy, "exact_method": "given", "exact_uncertainty": 0.0}
        rows.append(row)
    return pd.DataFrame(rows).reindex(
        columns=["molecule", "geometry", "bond_length", *ENERGY_KEYS[:3], *METHODS, *ENERGY_KEYS[3:]]
    )


def version_table(campaign: Campaign, survey: Survey) -> pd.DataFrame:
    runs = [finding.run for finding in map(survey.run, campaign.runs) if finding.run]
    used = sorted({pair for run in runs for pair in run.summary["versions"].items()})
    return pd.DataFrame(used, columns=["software", "version"])


def with_molecules(table: pd.DataFrame, campaign: Campaign, survey: Survey) -> pd.DataFrame:
    """With columns that say what the molecule of each row is."""
    if "molecule" not in table:
        return table
    keys = [key for key in ("molecule", "geometry") if key in table]
    rows = [
        {"molecule": g.molecule, "geometry": g.name, **survey.description(g.id)} for g in campaign.geometries.values()
    ]
    described = (
        pd.DataFrame(rows).reindex(columns=[*keys, "formula", "basis", "ecp", *_MOLECULE_COUNTS]).drop_duplicates(keys)
    )
    return table.astype(dict.fromkeys(keys, str)).merge(whole_numbers(described, _MOLECULE_COUNTS), "left", on=keys)


def cost_page(campaign: Campaign, survey: Survey, costs: pd.DataFrame) -> str:
    notes = "".join(f"- {_escaped(line)}\n" for line in cost_notes(campaign, survey, costs))
    return f"{markdown(readable_costs(costs))}\n{cost_key(costs)}\n\n{notes}"


def cost_notes(campaign: Campaign, survey: Survey, costs: pd.DataFrame) -> list[str]:
    """What each molecule is, and what there is to say of any run."""
    described = [(g.molecule, survey.description(g.id)) for g in campaign.geometries.values()]
    molecules = dict.fromkeys(f"{name}: {describe_source(found)}" for name, found in described if "source" in found)
    noted = costs[costs["note"].fillna("") != ""]
    notes = [*molecules, *(f"{row.molecule}/{row.geometry}/{row.run}: {row.note}" for row in noted.itertuples())]
    for cause, rows in costs[costs["why_empty"].fillna("") != ""].groupby("why_empty", sort=False):
        names = [f"{row.molecule}/{row.geometry}/{row.run}" for row in rows.head(_MOST_NAMED).itertuples()]
        more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
        notes.append(f"Empty cells of {', '.join(names)}{more}. {cause}")
    return notes


def published_table(campaign: Campaign, costs: pd.DataFrame, pools: pd.DataFrame) -> pd.DataFrame:
    """Each published figure, our repeat of it, our own best guess, and whether the repeat agrees."""

    def row_of(claim: Claim, name: str) -> pd.Series:
        table, key = (pools, "pool") if claim.quantity in pools else (costs, "run")
        rows = table[(table["molecule"] == claim.molecule) & (table[key] == name)]
        return pd.Series({"status": NOT_RUN, claim.quantity: None}) if rows.empty else rows.iloc[0]

    def number(value: float) -> str:
        return f"{value:,.0f}" if value >= 1 else f"{value:.1e}"

    def shown(claim: Claim, row: pd.Series) -> str:
        if _fell_short(claim, row):
            return f"{NOT_REACHED} ({row['final_error']:.1e} Ha at {row[f'final_{claim.quantity}']:,})"
        return row.get("status", MISSING) if pd.isna(row[claim.quantity]) else number(row[claim.quantity])

    rows = []
    for claim in campaign.config.published:
        repeat = row_of(claim, claim.like_for_like)
        published = f"{claim.relation} {number(claim.value)}".removeprefix("exactly ")
        rows.append(
            [
                claim.molecule,
                _as_text(claim.statement),
                published,
                shown(claim, repeat),
                shown(claim, row_of(claim, claim.ours)),
                verdict(claim, repeat),
            ]
        )
    return pd.DataFrame(rows, columns=["molecule", "figure", "published", "like for like", "ours", "agrees"])


def verdict(claim: Claim, row: pd.Series) -> str:
    """Whether a run or pool bears out a claim. It is open if a longer run still could: costs rise, and errors fall."""
    cut_short = row.get("stop_reason") in BUDGETS
    if _fell_short(claim, row):
        spent = row[f"final_{claim.quantity}"]
        room_left = spent < claim.value or _holds(claim, spent)
        return "open" if claim.relation == "above" or (cut_short and room_left) else "no"
    if pd.isna(value := row[claim.quantity]):
        return ""
    if _holds(claim, value):
        return "yes"
    return "open" if cut_short and claim.quantity == "final_error" and value > claim.value else "no"


def _fell_short(claim: Claim, row: pd.Series) -> bool:
    return row.get("status") == NOT_REACHED and claim.quantity in _COSTS


def _holds(claim: Claim, value: float) -> bool:
    ratio = value / claim.value
    holds = {"exactly": ratio == 1, "about": 1 / _ABOUT <= ratio <= _ABOUT, "below": ratio < 1, "above": ratio > 1}
    return holds[claim.relation]


def cells(table: pd.DataFrame) -> list[list[str]]:
    """As text, the heading first."""
    rows = (["" if pd.isna(cell) else str(cell) for cell in row] for row in table.to_numpy(object))
    return [[str(name) for name in table.columns], *rows]


def markdown(table: pd.DataFrame) -> str:
    """With columns padded, so that it reads in a terminal too."""
    rows = [[*map(_escaped, row)] for row in cells(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)


def lacks_exact_energies(costs: pd.DataFrame) -> bool:
    """Whether some runs have ended, and all of them without an exact energy."""
    return set(costs["status"]) - {MISSING, DAMAGED, NOT_RUN} == {NO_FCI}


def cost_key(costs: pd.DataFrame) -> str:
    if lacks_exact_energies(costs):
        return "Without an exact energy there is no error, and the costs are those at which each run stopped."
    return (
        COST_KEY
        + _TOLERABLE_KEY * ("tolerable_error" in costs)
        + _SPENT_KEY * ("spent_shots" in costs)
        + _EXACT_KEY * bool(costs["exact_uncertainty"].any())
    )


def readable_costs(costs: pd.DataFrame) -> pd.DataFrame:
    """The columns that `cost_key` explains."""
    shown = _costs_at_accuracy(costs)
    if not lacks_exact_energies(costs):
        return shown
    shown = shown.rename(columns={"chem. accuracy": "status"}).dropna(axis="columns", how="all")
    shown.insert(4, "final energy", costs["final_energy"].map(format_energy, na_action="ignore"))
    return shown.assign(
        **{f"final {cost}": costs[f"final_{cost}"] for cost in ("rotations", "parameters", "evaluations")}
    )


def _costs_at_accuracy(costs: pd.DataFrame) -> pd.DataFrame:
    shown = costs[["molecule", "geometry", "run", "status", "cnots", "cnot_depth", "parameters", "evaluations"]]
    selected = costs.loc[costs["simulator"] == "selected", "truncation_error"]
    truncation = selected.map(lambda error: "no estimate" if pd.isna(error) else f"{error:.1e}")
    spent, exact = costs.get("spent_shots"), costs["exact_uncertainty"]
    tolerable = zip(("tolerable error", "checked"), filter(costs.__contains__, _TOLERABLE), strict=False)
    return shown.rename(columns={"status": "chem. accuracy", "cnots": "CNOTs", "cnot_depth": "depth"}).assign(
        **{
            "rotations": costs["rotations"],
            "total shots": costs["total_shots"].map("{:.1e}".format, na_action="ignore"),
            **({"spent shots": spent.map("{:.1e}".format, na_action="ignore")} if spent is not None else {}),
            "error": costs["error"].map("{:.1e}".format, na_action="ignore"),
            "⟨S²⟩": costs["spin_squared"].astype(float).abs().map("{:.2f}".format, na_action="ignore"),
            "final error": costs["final_error"].map("{:.1e}".format, na_action="ignore"),
            **({"± exact": exact.map("{:.1e}".format, na_action="ignore")} if exact.any() else {}),
            **({"± truncation": truncation} if len(truncation) else {}),
            "final ⟨S²⟩": costs["final_spin_squared"].astype(float).abs().map("{:.2f}".format, na_action="ignore"),
            "final CNOTs": costs["final_cnots"],
            "final, compiled": costs["final_compiled_cnots"],
            **{name: costs[column].map("{:.1e}".format, na_action="ignore") for name, column in tolerable},
            **({"CNOTs on": costs["coupling"].fillna("all to all")} if costs["coupling"].notna().any() else {}),
        }
    )


def labels_of(job: RunJob) -> dict[str, Any]:
    geometry, settings = job.geometry, job.settings
    return {
        "molecule": geometry.molecule,
        "geometry": geometry.name,
        "bond_length": geometry.bond_length,
        "run": job.name,
        "family": job.family,
        "method": _as_text(settings.method),
        "pool": job.pool_name,
        "batch": settings.batch if settings.definition.size_option == "batch" else None,
        "layers": settings.layers if settings.definition.size_option == "layers" else None,
        "seed": settings.seed,
    }


def graph_name(job: RunJob) -> str | None:
    coupling = job.settings.coupling
    return coupling if coupling is None or coupling in GRAPHS else f"{coupling.count('-')} edges"


def whole_numbers(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.astype(dict.fromkeys(columns, "Float64")).astype(dict.fromkeys(columns, "Int64"))


def _escaped(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|").replace("<", "&lt;").replace("](", "]\\(")


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
