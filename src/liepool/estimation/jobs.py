"""Sending circuits to a sampler in batches, and keeping every job's counts on disk before anything uses them.

A job's file is named by all that it asks for. So a run that resumes finds what it has paid for, and never the counts of
another circuit. While a job runs, a second file holds its id, by which IBM's service can hand it over after a crash.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from liepool.system.errors import DamagedFile, InputError, raise_if_interrupted
from liepool.system.files import read_json, write_json

FORMAT = 1
MAX_JOB_SHOTS = 2**22
"""IBM takes at most ten million in a job."""
MAX_JOB_CIRCUITS = 300
"""So that a job stays small to send, and to lose."""
_ANGLE_DIGITS = 7
"""Another processor may round a resumed run's angles differently."""


class Pub(NamedTuple):
    """What Qiskit calls a circuit with its parameters and its shots."""

    description: str
    circuit: Callable[[], Any]
    """It is built only if it must be sent."""
    parameters: np.ndarray
    shots: int


class Counted(NamedTuple):
    bits: np.ndarray
    """The outcomes that came, as integers whose bit q is qubit q."""
    counts: np.ndarray


def checked_sampler(given: Any) -> Any:
    from qiskit.primitives import BaseEstimatorV2
    from qiskit.providers import Backend

    if isinstance(given, Backend):
        raise InputError("simulator: is a backend; put it in a sampler, such as qiskit_ibm_runtime.SamplerV2(backend)")
    if isinstance(given, type | BaseEstimatorV2) or not callable(getattr(given, "run", None)):
        raise InputError(f"simulator: should be auto, exact, selected or a Qiskit SamplerV2 object, not {given!r:.60}")
    return given


class Jobs:
    """`run` tells this run's jobs from those of another in the same folder."""

    def __init__(self, sampler: Any, folder: Path, run: str) -> None:
        self._sampler = sampler
        self._folder = folder
        self._run = run
        # IBM's samplers have a method, Qiskit's BackendSamplerV2 a property, and Aer's only a private attribute.
        backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
        self.backend = backend() if callable(backend) else backend
        """None if the sampler names none, and so takes any circuit."""

    def counts(self, pubs: Sequence[Pub], spent: int) -> list[Counted]:
        """Of each. `spent` is the shots of the run before them."""
        totals: list[dict[int, int]] = [defaultdict(int) for _ in pubs]
        for number, (shots, places) in enumerate(_batches(pubs)):
            found = self._saved_or_run([pubs[place] for place in places], shots, f"{spent}-{number}")
            for place, counts in zip(places, found, strict=True):
                for bits, count in counts.items():
                    totals[place][int(bits, 2)] += count
        return [Counted(*np.array(sorted(total.items()), np.int64).T) for total in totals]

    def _saved_or_run(self, pubs: Sequence[Pub], shots: int, name: str) -> list[dict[str, int]]:
        asked = [(pub.description, (pub.parameters.round(_ANGLE_DIGITS) + 0.0).tolist()) for pub in pubs]
        digest = hashlib.sha256(json.dumps([self._run, shots, asked]).encode()).hexdigest()
        path = self._folder / f"{name}-{digest[:12]}.json"
        if path.exists():
            return _read(path, len(pubs), shots)

        raise_if_interrupted()
        pending = path.with_suffix(".pending")
        job = self._fetched(pending)
        try:
            if job is None:
                job = self._sampler.run([(pub.circuit(), pub.parameters) for pub in pubs], shots=shots)
                if job_id := _id_of(job):
                    write_json(pending, {"format": FORMAT, "job_id": job_id})
            counts = [result.join_data().get_counts() for result in job.result()]
        except InputError:
            raise
        except Exception as error:  # A service fails in many ways.
            raise InputError(
                f"the sampler's job failed ({type(error).__name__}: {error}); all earlier ones are kept in "
                f"{self._folder}, and the same call goes on from there"
            ) from error

        if not _are_counts(counts, len(pubs), shots):
            write_json(path.with_suffix(".refused"), {"format": FORMAT, "counts": counts})
            raise InputError(
                f"the sampler did not give {shots:,} shots for each of {len(pubs):,} circuits, as it was asked to; "
                f"what it gave is in {path.with_suffix('.refused')}"
            )
        backend = getattr(self.backend, "name", None)
        write_json(path, {"format": FORMAT, "backend": backend, "job_id": _id_of(job), "counts": counts})
        pending.unlink(missing_ok=True)
        return counts

    def _fetched(self, pending: Path) -> Any:
        """The job that was under way when the run ended, if its service has it and it has not failed."""
        service = getattr(self.backend, "service", None)
        if not pending.exists() or not hasattr(service, "job"):
            return None
        job_id = read_json(pending, FORMAT).get("job_id")
        try:
            job = service.job(job_id)  # type: ignore[union-attr]
            return None if job.errored() or job.cancelled() else job
        except Exception as error:
            raise InputError(
                f"{pending}: the job {job_id} cannot be fetched ({type(error).__name__}: {error}); "
                "try again, or delete this file to pay for it anew"
            ) from error


def _batches(pubs: Sequence[Pub]) -> Iterator[tuple[int, list[int]]]:
    """The shots of each job, and its pubs. A pub with too many shots for one is in several."""
    by_shots: dict[int, list[int]] = defaultdict(list)
    for place, pub in enumerate(pubs):
        whole_jobs, rest = divmod(pub.shots, MAX_JOB_SHOTS)
        by_shots[MAX_JOB_SHOTS] += [place] * whole_jobs
        by_shots[rest] += [place] * bool(rest)
    for shots, places in sorted(by_shots.items()):
        size = min(MAX_JOB_CIRCUITS, MAX_JOB_SHOTS // max(1, shots))
        for start in range(0, len(places), size):
            yield shots, places[start : start + size]


def _id_of(job: Any) -> str | None:
    return str(job.job_id()) if hasattr(job, "job_id") else None


def _are_counts(found: Any, circuits: int, shots: int) -> bool:
    """A sampler that twirls its gates may round the shots up, by a little."""

    def is_whole(counts: Any) -> bool:
        is_valid = isinstance(counts, dict) and all(
            bits and not bits.strip("01") and isinstance(count, int) and count > 0 for bits, count in counts.items()
        )
        return is_valid and shots <= sum(counts.values()) < 2 * shots

    return isinstance(found, list) and len(found) == circuits and all(map(is_whole, found))


def _read(path: Path, circuits: int, shots: int) -> list[dict[str, int]]:
    try:
        counts = read_json(path, FORMAT).get("counts")
        if not _are_counts(counts, circuits, shots):
            raise DamagedFile(f"{path}: does not hold {shots:,} shots of each of {circuits:,} circuits")
    except DamagedFile as error:
        raise InputError(f"{error}; put it back, or delete it to pay for that job anew") from None
    return counts  # type: ignore[return-value]
