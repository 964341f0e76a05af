"""All that a run needs before it can take a step, whether it begins or resumes."""

import logging
from dataclasses import dataclass, replace
from typing import Self

from liepool.chemistry.fci import ExactState
from liepool.chemistry.reference import Reference
from liepool.runs.inputs import Record
from liepool.runs.problem import Problem, stored_integrals
from liepool.runs.records import SUMMARY
from liepool.runs.request import Request
from liepool.runs.run_folder import RunFolder
from liepool.simulator.execution import Execution
from liepool.simulator.resources import choose_hamiltonian
from liepool.simulator.sharing.ranks import Ranks
from liepool.solvers.settings import RunSettings
from liepool.solvers.solve import solver_for
from liepool.solvers.solver import Solver
from liepool.system.errors import concerning

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Work:
    request: Request
    folder: RunFolder
    record: Record
    settings: RunSettings
    """Those that the run began with, whatever the defaults are now."""
    execution: Execution
    ranks: Ranks
    problem: Problem
    reference: Reference
    solver: Solver

    @classmethod
    def prepare(cls, request: Request, folder: RunFolder, record: Record | None, ranks: Ranks) -> Self:
        """`record` is that of the run to go on with. With None, a new run claims the folder."""
        molecule, begun = request.molecule, record or Record.of(request.inputs)
        settings = RunSettings.checked(
            {key: begun.inputs[key] for key in RunSettings.model_fields & begun.inputs.keys()}
        )
        stored = record and Problem.stored(folder.path, record, settings)
        problem = stored or Problem.posed(molecule, settings, request.pool, request.start_for(begun))
        if record and not stored:  # The checkpoint belongs to these very integrals, if only the pool was lost.
            problem = replace(problem, integrals=stored_integrals(folder.path, record, settings) or problem.integrals)
        shared = Reference.read(request.reference_file, molecule.integrals) if request.reference_file else None
        with concerning(molecule.source):
            sector_qubits, keeps_counts = problem.simulated_qubits(settings), not settings.traits.has_strings
            execution = choose_hamiltonian(problem.integrals, sector_qubits, request.execution, ranks, keeps_counts)
            problem = problem.with_pool(settings)
        request.warn_of_ignored()

        # Every check has passed, so the folder may change now.
        if record is None:
            record = folder.claim(request.inputs)
        elif ((folder.path / SUMMARY).exists() or record != folder.stored()) and (kept := folder.reopen(record)):
            logger.info(f"{folder.path}: the results so far are kept in {kept}")
        if not stored:
            record = problem.store(folder, record, settings)
        reference = problem.reference(folder.path, shared, molecule, settings.skip_fci)
        reference.warn(molecule.source, settings.any_spin)
        solver = solver_for(problem.integrals, problem.pools(settings), settings)
        return cls(request, folder, record, settings, execution, ranks, problem, reference, solver)

    @property
    def exact(self) -> ExactState | None:
        """The state that the run aims at, unless FCI is too large."""
        return self.reference.aim(self.settings.any_spin)
