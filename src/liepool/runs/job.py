"""All that a run needs before it can take a step, whether it begins or resumes.

Its problem and its pool are stored when it begins and read back when it resumes, since another machine's SCF would
differ in the last digits.
"""

import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.circuits.costs import Layout
from liepool.circuits.coupling import graph_of
from liepool.methods.meter import Aim
from liepool.methods.settings import RunSettings
from liepool.methods.solve import solver_for
from liepool.pools.blocks import qeb_pool
from liepool.pools.construction import target_of
from liepool.pools.placements import PERIOD, y_cycle
from liepool.pools.poolfile import read_pool, write_pool
from liepool.problems.base import Problem, reference_energy
from liepool.problems.exact import KnownEnergies
from liepool.problems.molecular import Molecular
from liepool.problems.pauli_sum import PauliSum
from liepool.problems.sources import problem_of, read_stored, stored_name
from liepool.problems.units import AS_GIVEN
from liepool.runs import legacy
from liepool.runs.energies import ENERGIES, compute_energies, read_energies, write_energies
from liepool.runs.folder import RunFolder
from liepool.runs.pool_folder import construct_pool
from liepool.runs.problem_folder import excitation_pool_bytes
from liepool.runs.record import Record
from liepool.runs.request import Request
from liepool.runs.results import FIRST_INTEGRALS, POOL, SUMMARY
from liepool.simulators.choice import Choice, Reach, choose
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import SimulatorOptions
from liepool.simulators.ranks import Ranks
from liepool.system.errors import DamagedFile, InputError, concerning

logger = logging.getLogger(__name__)


class Job:
    """`record` is that of the run to go on with. With None, a new run claims the folder."""

    def __init__(self, request: Request, folder: RunFolder, record: Record | None, ranks: Ranks) -> None:
        self.request, self.folder, self.ranks, self.record = request, folder, ranks, record or request.record
        inputs, source = self.record.inputs, request.source
        self.settings = settings = RunSettings.checked(
            {key: inputs[key] for key in RunSettings.model_fields & inputs.keys()}
        )
        """Those that the run began with, whatever the defaults are now."""
        self._problem_file = FIRST_INTEGRALS if settings.optimise_orbitals else stored_name(source.description)
        problem, strings = self._stored() if record else (None, None)
        is_stored = problem is not None and (strings is not None or not settings.traits.has_strings)
        if problem is None or not is_stored:
            posed, strings = self._posed()
            problem = problem or posed  # The checkpoint belongs to the stored one, if only the pool was lost.
        is_older = record is not None and record.units is None
        self.problem: Problem = legacy.as_it_began(problem, self.record.molecule) if is_older else problem
        self.units = AS_GIVEN if is_older else problem.units
        self.reduced = self.problem if is_older else problem.reduced()
        """The problem in those units, which is all that the solver and the simulator see."""
        self.strings: Sequence[PauliString] | None = strings
        """None for the methods that use none."""
        shared = read_energies(request.energies_file, problem_of(source)) if request.energies_file else None
        with concerning(source.source):
            self.choice = self._choose(is_new=record is None)
            self._check_exact_energy()
            if self.strings is None and settings.traits.has_strings:
                built = construct_pool(problem, settings)
                self.strings = built.strings if settings.traits.pool == "strings" else built.core
            self.solver = solver_for(self.reduced, self._pools(), self.reduced_settings)
        self.solver.keeps_to_pool = bool(inputs.get("pool")) and settings.y_placement != "cycled"
        self.solver.has_warm_start = bool(inputs.get("start"))
        request.warn_of_ignored()

        # Every check has passed, so the folder may change now.
        self.record = self.record.model_copy(update=self._settled(is_new=record is None))
        if record is None:
            folder.claim(self.record)
        elif (folder.path / SUMMARY).exists() or self.record != folder.stored():
            kept = folder.reopen(self.record)
            if kept:
                logger.info(f"{folder.path}: the results so far are kept in {kept}")
        if not is_stored:
            self._store()
        self.known = self._energies(shared)
        if settings.exact_energy is None:
            self.known.warn(source.source, problem, settings.any_spin)
        for warning in self.solver.warnings():
            logger.warning(f"{source.source}: {warning}")

    @property
    def reduced_settings(self) -> RunSettings:
        return self.settings.reduced(self.units, self.record.chosen)

    @property
    def exact_energy(self) -> float | None:
        exact = self.known.aim(self.settings.any_spin)
        return exact.energy if exact else self.settings.exact_energy

    @property
    def aim(self) -> Aim:
        """In the run's units."""
        energy = None if self.exact_energy is None else self.units.reduced_energy(self.exact_energy)
        if self.known.reduced_energy is not None and self.units == self.problem.units:
            energy = self.known.reduced_energy
        electrons = self.problem.electrons
        unpaired = None if electrons is None else electrons[0] - electrons[1]
        return Aim(energy, unpaired, self.record.spin_weight or 0.0)

    @property
    def layout(self) -> Layout:
        settings, is_molecule = self.settings, self.problem.electrons is not None
        graph = graph_of(settings.coupling, self.problem.qubits) if settings.coupling else None
        return Layout(
            (), settings.traits.is_baseline, graph, is_molecule and settings.traits.has_z_chains(settings.z_chains)
        )

    @property
    def sector_qubits(self) -> int:
        """Of the symmetries that the problem and the pool both keep."""
        problem = self.problem
        flips = (
            target_of(problem, self.settings).tapering.flips if self.strings is None else [s.x for s in self.strings]
        )
        return Reach(flips=frozenset(flips), keeps_counts=False).sector_qubits(problem)

    def _choose(self, is_new: bool) -> Choice:
        """A run keeps its simulator and its bound, whatever memory a later job has."""
        settings, bound = self.settings, self.record.determinants
        name = "exact" if settings.needing_exact_simulator() else settings.simulator
        wanted = SimulatorOptions(
            simulator=name if is_new else self.record.simulator, max_determinants=bound or settings.max_determinants
        )
        pool = excitation_pool_bytes(self.problem, settings) if settings.traits.has_all_excitations else 0
        choice = choose(self.problem, self._estimate(), wanted, self.request.execution, self.ranks, pool)
        if choice.determinants and bound and choice.determinants < bound:
            raise InputError(
                f"the run in {self.folder.path} began with a bound of {bound:,} determinants, and this job's memory "
                f"holds {choice.determinants:,}; give it more, or go on with --extend --max-determinants "
                f"{choice.determinants}"
            )
        if choice.determinants and choice.determinants < (settings.max_determinants or 0) and not bound:
            logger.warning(f"--max-determinants: the memory holds only {choice.determinants:,}, so that is the bound")
        return choice

    def _settled(self, is_new: bool) -> dict[str, Any]:
        """What the record must keep for the run to go on in the same way."""
        settled: dict[str, Any] = {"simulator": self.choice.name, "determinants": self.choice.determinants}
        if is_new:
            settled["units"] = list(self.units)
        if self.record.particle_weight is None:
            settled["particle_weight"] = self.problem.particle_weight()
        return settled

    def _check_exact_energy(self) -> None:
        given, reference = self.settings.exact_energy, reference_energy(self.problem)
        if given is not None and given > reference + 1e-6 * self.units.unit:
            raise InputError(f"--exact-energy: {given} lies above the reference's own energy, {reference:.9g}")

    def _estimate(self) -> Estimate:
        problem, settings = self.problem, self.settings
        simulated = problem.qubits - len(problem.symmetries) if settings.stays_symmetric else self.sector_qubits
        return Estimate.of(problem, simulated).keeping(None if settings.traits.has_strings else problem.electrons)

    def _posed(self) -> tuple[Problem, Sequence[PauliString] | None]:
        """In the run's kind of orbitals, matched to those of the warm start so that its ansatz means the same here."""
        problem, strings, start = (
            problem_of(self.request.source),
            self.request.pool,
            self.request.start_for(self.record),
        )
        model = start and start.model_for(problem)
        if isinstance(problem, Molecular):
            problem = problem.in_orbitals(self.settings.orbitals)
            if isinstance(model, Molecular):
                problem, matching = problem.matched_to(model)
                strings = strings and [matching.carry(string) for string in strings]
        return problem, strings

    def _stored(self) -> tuple[Problem | None, Sequence[PauliString] | None]:
        """Each is None if its file is missing or damaged."""
        problem, strings, record, path = None, None, self.record, self.folder.path
        with contextlib.suppress(InputError):
            if record.spin_weight is not None and record.vouches_for(path / self._problem_file):
                problem = read_stored(path / self._problem_file)
                if self.settings.traits.has_strings and record.vouches_for(path / POOL):
                    strings = read_pool(path / POOL, problem.qubits)
        return problem, strings

    def _store(self) -> None:
        weight, path = self.settings.spin_penalty, self.folder.path
        if self.record.spin_weight is None:
            if weight is None:
                weight = 0.0 if self.settings.traits.is_baseline else self.problem.spin_weight()
            self.record = self.record.model_copy(update={"spin_weight": weight})
        self.problem.write(path / self._problem_file)
        if self.strings is not None:
            write_pool(path / POOL, self.strings, self.problem.qubits)
        self.record = self.folder.seal(self.record, self._problem_file, *[POOL] * (self.strings is not None))

    def _pools(self) -> list[list[Block]]:
        """Those that the solver draws from, in turn."""
        problem, settings = self.problem, self.settings
        if self.strings is not None:
            is_cycled = settings.y_placement == "cycled" and "y_placement" not in settings.ignored
            needed = settings.layers if settings.traits.solver == "layers" else None
            pools = y_cycle(self.strings, settings.seed, needed or PERIOD) if is_cycled else [list(self.strings)]
            return [[Block(string) for string in pool] for pool in pools]
        if settings.traits.pool != "excitations":
            return [[]]
        if isinstance(problem, PauliSum) and not problem.keeps_excitation_number():
            raise InputError(f"{settings.method} needs a molecule, or a sum that keeps the number of qubits in state 1")
        return [qeb_pool(target_of(problem, settings), has_spins=problem.electrons is not None)]

    def _energies(self, shared: KnownEnergies | None) -> KnownEnergies:
        """The run's own if it has them, or else the `shared` ones of its problem, or else new ones."""
        if self.settings.exact_energy is not None:
            return KnownEnergies(reference_energy(self.problem), None, skipped_fci=True)
        own, found, skip_fci = Path(self.folder.path, ENERGIES), None, self.settings.skip_fci
        try:
            found = read_energies(own, self.problem) if own.exists() else None
        except DamagedFile as error:
            logger.warning(f"{error}; computing it again")
        if found is None and shared and shared.skipped_fci == skip_fci:
            found = shared.carried(problem_of(self.request.source), self.problem)
        if found is None:
            with concerning(self.request.source.source):
                found = compute_energies(self.problem, skip_fci)
            write_energies(own, found, self.problem)
        return found
