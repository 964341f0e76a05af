"""Telling the user how a run is going: a bar on a terminal, and a line now and then in a log."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator

from liepool.solvers.settings import RunSettings
from liepool.solvers.state import Row
from liepool.system.progress import stage

logger = logging.getLogger(__name__)


def describe(energy: float, error: float | None, cnots: int, parameters: int, evaluations: int) -> str:
    from_fci = "" if error is None else f", error {error:.2e}"
    return f"energy {energy:.8f} Ha{from_fci}, {cnots:,} CNOTs, {parameters:,} parameters, {evaluations:,} evaluations"


@contextlib.contextmanager
def reporting(settings: RunSettings, first_error: float | None) -> Iterator[Callable[[Row], None]]:
    """`first_error` is Hartree-Fock's. The bar shows whichever stopping rule is nearest."""
    has_end = settings.max_evaluations or (settings.target_error and first_error)
    with stage(settings.method, total=1.0 if has_end else None) as shown:

        def report(row: Row) -> None:
            text = describe(row.energy, row.error, row.cnots, row.parameters, row.evaluations)
            shown.update(_share_done(settings, first_error, row), text)
            if not shown.is_shown and (row.iteration.bit_count() == 1 or row.iteration % 50 == 0):
                logger.info(f"iteration {row.iteration}: {text}")

        yield report


def _share_done(settings: RunSettings, first_error: float | None, row: Row) -> float:
    shares = [row.evaluations / (settings.max_evaluations or math.inf)]
    if settings.target_error and first_error and row.error and first_error > settings.target_error:
        shares.append(math.log(first_error / abs(row.error)) / math.log(first_error / settings.target_error))
    return min(max(shares), 0.99)  # A full bar would stop its clock.
