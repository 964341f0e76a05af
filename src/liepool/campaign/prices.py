"""Costs of finished runs that take seconds to find, and that the campaign's folder therefore remembers."""

from collections.abc import Callable

from liepool.campaign.jobs import Campaign
from liepool.campaign.survey import Survey
from liepool.runs.export import circuit_of
from liepool.runs.finished import Run
from liepool.runs.results import ANSATZ, problem_file
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum_of, read_json, write_json

FORMAT = 1
MOST_PRICED_QUBITS = 20  # Beyond, a plan of shots takes minutes.
_MOST_COMPILED = 10**6  # Rotations times qubits. Qiskit would take longer over more than the run did.
_NEW_BETWEEN_SAVES = 20


def compiled_cnots(campaign: Campaign, survey: Survey) -> dict[str, int]:
    """By the id of each current run that is not too long."""

    def key(run: Run) -> str | None:
        is_short = sum(run.summary.get("block_sizes", ())) * run.summary["qubits"] <= _MOST_COMPILED
        return checksum_of(run.folder / ANSATZ) + (run.summary["settings"].get("coupling") or "") if is_short else None

    return _remembered(campaign, survey, "compiled.json", key, lambda run: circuit_of(run, compile=True).costs.cnots)


def shots(campaign: Campaign, survey: Survey) -> dict[str, int]:
    """Of one energy, by the id of each current run that is not too large."""

    def key(run: Run) -> str | None:
        is_small = run.summary["qubits"] <= MOST_PRICED_QUBITS
        return "".join(checksum_of(run.folder / name) for name in (ANSATZ, problem_file(run))) if is_small else None

    return _remembered(campaign, survey, "shots.json", key, lambda run: run.shots)


def _remembered(
    campaign: Campaign, survey: Survey, name: str, key_of: Callable[[Run], str | None], cost_of: Callable[[Run], int]
) -> dict[str, int]:
    path = campaign.root / name
    try:
        known = read_json(path, FORMAT).get("by_ansatz", {})
    except DamagedFile:
        known = {}
    by_key: dict[str, int] = {}
    by_run, new = {}, 0
    for job in campaign.runs:
        if (run := survey.run(job).run) and (key := key_of(run)):
            is_known = isinstance(known.get(key), int)
            try:
                by_run[job] = by_key[key] = known[key] if is_known else cost_of(run)
            except InputError:  # Its cell stays empty, and the command that gives the cost says why.
                continue
            if not is_known and (new := new + 1) % _NEW_BETWEEN_SAVES == 0:  # A job that runs out of time goes on.
                write_json(path, {"format": FORMAT, "by_ansatz": known | by_key})
    if by_key != known:
        write_json(path, {"format": FORMAT, "by_ansatz": by_key})
    return by_run
