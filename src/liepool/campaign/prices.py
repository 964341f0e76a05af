"""Costs of finished runs that take seconds to find, and that the campaign's folder therefore remembers."""

from collections.abc import Callable, Iterable, Mapping

from liepool.algebra.block import non_clifford_count
from liepool.campaign.jobs import Campaign
from liepool.campaign.survey import Survey
from liepool.runs.export import circuit_of
from liepool.runs.finished import Run
from liepool.runs.results import ANSATZ, TRACE, problem_file
from liepool.runs.steps import step_of
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum_of, read_json, write_json

FORMAT = 1
MOST_PRICED_QUBITS = 20  # Beyond, a plan of shots takes minutes.
_MOST_COMPILED = 10**6  # Rotations times qubits. Qiskit would take longer over more than the run did.
_NEW_BETWEEN_SAVES = 20


class Prices(dict[str, int]):
    """By the id of a current run."""

    def __init__(self) -> None:
        self.causes: dict[str, str] = {}
        """Why a run has none."""


def compiled_cnots(campaign: Campaign, survey: Survey) -> Prices:
    def key(_: str, run: Run) -> str:
        if sum(run.summary.get("block_sizes", ())) * run.summary["qubits"] > _MOST_COMPILED:
            raise InputError("the circuit is too long to compile here; `liepool export --compile` does it")
        return checksum_of(run.folder / ANSATZ) + (run.summary["settings"].get("coupling") or "")

    def cost(_: str, run: Run) -> int:
        return circuit_of(run, compile=True).costs.cnots

    return _remembered(campaign, survey, campaign.runs, "compiled.json", key, cost)


def shots(campaign: Campaign, survey: Survey) -> Prices:
    """Of one energy."""

    def key(_: str, run: Run) -> str:
        if run.summary.get("shots") is not None:
            raise InputError("a run on finite shots is not priced, since it has spent real ones")
        if run.summary["qubits"] > MOST_PRICED_QUBITS:
            raise InputError(f"a campaign prices up to {MOST_PRICED_QUBITS} qubits; `liepool shots` goes further")
        return "".join(checksum_of(run.folder / name) for name in (ANSATZ, problem_file(run)))

    return _remembered(campaign, survey, campaign.runs, "shots.json", key, lambda _, run: run.shots)


def rotations(campaign: Campaign, survey: Survey, steps: Mapping[str, int]) -> Prices:
    """The non-Clifford ones of a step of some runs."""

    def key(job: str, run: Run) -> str:
        return "".join(checksum_of(run.folder / name) for name in (ANSATZ, TRACE)) + f" {steps[job]}"

    def cost(job: str, run: Run) -> int:
        return non_clifford_count(angle for block in step_of(run, steps[job]).blocks for _, angle in block)

    return _remembered(campaign, survey, steps, "rotations.json", key, cost)


def _remembered(
    campaign: Campaign,
    survey: Survey,
    jobs: Iterable[str],
    name: str,
    key_of: Callable[[str, Run], str],
    cost_of: Callable[[str, Run], int],
) -> Prices:
    """Either function may raise `InputError`, which leaves the run without a price."""
    path = campaign.root / name
    try:
        known = read_json(path, FORMAT).get("by_ansatz", {})
    except DamagedFile:
        known = {}
    by_key: dict[str, int] = {}
    by_run, new = Prices(), 0
    for job in jobs:
        if not (run := survey.run(job).run):
            continue
        try:
            key = key_of(job, run)
            is_known = isinstance(known.get(key), int)
            by_run[job] = by_key[key] = known[key] if is_known else cost_of(job, run)
        except InputError as error:
            by_run.causes[job] = str(error).replace(f"{run.folder}: ", "")
            continue
        if not is_known and (new := new + 1) % _NEW_BETWEEN_SAVES == 0:  # A job that runs out of time goes on.
            write_json(path, {"format": FORMAT, "by_ansatz": known | by_key})
    if by_key != known:
        write_json(path, {"format": FORMAT, "by_ansatz": by_key})
    return by_run
