"""The compiled CNOT counts of a campaign's final circuits. Compiling takes a while, so they are remembered."""

from liepool.campaign.jobs import Campaign
from liepool.campaign.survey import Survey
from liepool.interop.export import circuit_of
from liepool.runs.records import ANSATZ
from liepool.system.errors import DamagedFile
from liepool.system.files import checksum_of, read_json, write_json

FORMAT = 1


def compiled_cnots(campaign: Campaign, survey: Survey) -> dict[str, int]:
    """By the id of each current run."""
    path = campaign.root / "compiled.json"
    try:
        remembered = read_json(path, FORMAT).get("by_ansatz", {})
    except DamagedFile:
        remembered = {}
    by_ansatz, by_run = {}, {}
    for job in campaign.runs:
        if run := survey.run(job).run:
            key = checksum_of(run.folder / ANSATZ)
            is_known = isinstance(remembered.get(key), int)
            by_run[job] = by_ansatz[key] = remembered[key] if is_known else circuit_of(run, compile=True).costs.cnots
    if by_ansatz != remembered:
        write_json(path, {"format": FORMAT, "by_ansatz": by_ansatz})
    return by_run
