"""Telling the user how a run goes: a bar on a terminal, and a line now and then in a log."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator

from liepool.methods.lookup import short_name
from liepool.problems.options import format_energy, unit_of
from liepool.runs.job import Job
from liepool.runs.progress import Row
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


def describe(energy: float, error: float | None, cnots: int, parameters: int, evaluations: int, unit: str) -> str:
    from_exact = "" if error is None else f", error {error:.2e}"
    costs = f"{cnots:,} CNOTs, {parameters:,} parameters, {evaluations:,} evaluations"
    return f"energy {format_energy(energy)}{unit}{from_exact}, {costs}"


def describe_truncation(determinants: int | None, error: float | None) -> str:
    if error is None:
        return f"on {determinants:,} selected determinants, too few for an estimate of the truncation error"
    return f"on {determinants:,} selected determinants, with a truncation error of {error:.1e}"


@contextlib.contextmanager
def reporting(job: Job) -> Iterator[Callable[[Row], None]]:
    """The bar is for whichever is nearer, the budget or the target, and goes by the logarithm of the error."""
    budget, target = job.settings.max_evaluations, job.settings.target_error
    if shots := job.settings.shots:
        target = None
    first_error = 0.0 if job.exact_energy is None else job.known.hf_energy - job.exact_energy
    unit = unit_of(job.record.molecule)
    has_an_end = budget or shots or (target and first_error)
    with stage(short_name(job.settings.method), total=1.0 if has_an_end else None) as shown:

        def report(reduced: Row) -> None:
            row = reduced.for_user(job.units)
            text = describe(row.energy, row.error, row.cnots, row.parameters, row.evaluations, unit)
            done = row.evaluations / (budget or math.inf)
            if shots and row.shots is not None:
                text, done = f"{text}, {row.shots:,} shots", max(done, row.shots / shots)
            if target and row.error and first_error > target:
                done = max(done, math.log(first_error / abs(row.error)) / math.log(first_error / target))
            shown.update(min(done, 0.99), text)  # A full bar would stop its clock.

            is_milestone = row.iteration.bit_count() == 1 or row.iteration % 50 == 0
            if row.is_replay:
                logger.info(f"replayed {describe_truncation(row.determinants, row.truncation_error)}: {text}")
            elif is_milestone and not shown.is_shown:
                logger.info(f"iteration {row.iteration}: {text}")

        yield report
