"""All that a run needs before it can take a step, whether it begins or resumes.

Its problem and its pool are stored when it begins and read back when it resumes, since another machine's SCF would
differ in the last digits.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from liepool.algebra.block import Block
from liepool.algebra.tapering import Tapering
from liepool.circuits.costs import Layout
from liepool.methods.base import Setup
from liepool.methods.settings import RunSettings
from liepool.pools.construction import target_of
from liepool.problems.base import Problem, reference_energy
from liepool.problems.exact import KnownEnergies, WantedEnergies
from liepool.problems.legacy import as_it_began
from liepool.problems.molecular import as_molecule
from liepool.problems.sources import problem_of, read_stored, stored_name
from liepool.problems.units import AS_GIVEN
from liepool.runs.energies import ENERGIES, compute_energies, read_energies, write_energies
from liepool.runs.export import layout_for
from liepool.runs.finished import Run
from liepool.runs.folder import RunFolder
from liepool.runs.lower_states import lower_states_of, read_lower_states, write_lower_states
from liepool.runs.pool_folder import construct_pool, read_run_pool, write_run_pool
from liepool.runs.problem_folder import excitation_pool_bytes
from liepool.runs.record import Record
from liepool.runs.request import Request
from liepool.runs.results import FIRST_INTEGRALS, JOBS, LOWER_STATES, SUMMARY
from liepool.runs.stopping import Target
from liepool.simulators.base import LowerStates, Objective, SimulatorCore
from liepool.simulators.choice import choose
from liepool.simulators.demand import Choice, Demand, Recipe, Subspace
from liepool.simulators.execution import SimulatorOptions
from liepool.simulators.ranks import Ranks
from liepool.simulators.selected.memory import bytes_a_state
from liepool.simulators.surrogate import determinants_for
from liepool.system.errors import DamagedFile, InputError, concerning

logger = logging.getLogger(__name__)

RunPool = Sequence[Block] | None
"""The certified pool, its core or the user's pool; None for the methods that use no strings."""


class Job:
    """`record` is that of the run to go on with. With None, a new run claims the folder.

    `runs_below` is called only if the states of the lower roots are needed, and not yet in the folder.

    Attributes:
        settings: Those that the run began with, whatever the defaults are now.
        reduced: The problem in the run's `units`, which is all that the method and the simulator see.
        lower: The states of the lower roots, with their weight in the user's units.
        seconds_below: That went into those, and are no part of this run's own time.
    """

    def __init__(
        self,
        request: Request,
        folder: RunFolder,
        record: Record | None,
        ranks: Ranks,
        runs_below: Callable[[], list[Run]],
    ) -> None:
        self.request = request
        self.folder = folder
        self._jobs = folder.path.absolute() / JOBS  # Now, since a user's code may change the working folder.
        self._lower_file = folder.path / LOWER_STATES
        self.ranks = ranks
        self.record = record or request.record
        self.settings = self.record.run_settings()
        is_new = record is None
        source = request.source
        values = request.record.inputs.get("method_values")
        self.has_new_values = values is not None and values != self.record.inputs.get("method_values")
        """In the variables that the user's function refers to."""
        function = request.load_function()

        # The problem and its pool: those in the folder if they are whole, and otherwise new ones.
        self._problem_file = FIRST_INTEGRALS if self.settings.optimise_orbitals else stored_name(source.description)
        problem, pool = (None, None) if is_new else self._stored()
        is_stored = problem is not None and (pool is not None or not self.settings.pool.has_strings)
        if problem is None or not is_stored:
            posed, pool = self._new_problem_and_pool()
            problem = problem or posed  # The checkpoint belongs to the stored one, if only the pool was lost.
        self.pool: RunPool = pool
        self.is_posed_anew = not is_stored

        predates_units = not is_new and self.record.units is None
        self.problem: Problem = as_it_began(problem, self.record.molecule) if predates_units else problem
        self.units = AS_GIVEN if predates_units else problem.units
        self.reduced = self.problem if predates_units else problem.reduced()
        own_defaults = self.settings.definition.defaults_for(problem.qubits - len(problem.symmetries), self.settings)
        self.settings = self.settings.model_copy(update=own_defaults)
        self.reduced_settings: RunSettings = self.settings.reduced(self.units, self.record.chosen)

        shared = read_energies(request.energies_file, problem_of(source)) if request.energies_file else None
        with concerning(source.source):
            self.choice = self._choose_simulator(is_new)
            self._check_exact_energy()
            if self.pool is None and self.settings.pool.has_strings:
                built = construct_pool(problem, self.settings)
                self.pool = [
                    Block(string) for string in (built.core if self.settings.pool.needs_core else built.strings)
                ]
            is_pool_given = bool(self.record.inputs.get("pool"))
            setup = Setup(
                self.reduced, self.reduced_settings, self.pool or (), is_pool_given, self.units, self.problem, function
            )
            self.method = self.settings.definition(setup)
            if problem.root is not None:
                self.recipe(()).subspace.check_keeps_state(problem)
                problem.ceiling_of_root()  # It refuses a root that the problem does not have.
        request.warn_of_ignored()

        self.lower: LowerStates | None = read_lower_states(self._lower_file, self._extensions) if is_stored else None
        has_new_lower_states, started = self.lower is None and bool(problem.root), time.monotonic()
        if has_new_lower_states:
            self.lower = lower_states_of(runs_below(), problem)
        self.seconds_below = time.monotonic() - started

        # Every check has passed, so the folder may change now.
        self._open_folder(is_new, own_defaults)
        if not is_stored:
            self._store()
        if self.lower and has_new_lower_states:
            write_lower_states(self._lower_file, self.lower, self._extensions)
        self.known = self._energies(shared)
        if self.settings.exact_energy is None:
            self.known.warn(source.source, problem, self.settings.any_spin)
        for warning in (*self._warnings(), *self.method.warnings()):
            logger.warning(f"{source.source}: {warning}")

    @property
    def exact_energy(self) -> float | None:
        exact = self.known.aim(self.settings.any_spin)
        return exact.energy if exact else self.settings.exact_energy

    @property
    def target(self) -> Target:
        energy = None if self.exact_energy is None else self.units.reduced_energy(self.exact_energy)
        if self.known.reduced_energy is not None and self.units == self.problem.units:
            energy = self.known.reduced_energy
        electrons = self.problem.electrons
        return Target(
            exact_energy=energy,
            max_error=self.reduced_settings.target_error,
            unpaired=None if electrons is None else electrons[0] - electrons[1],
            holds_spin=self.settings.holds_spin,
            spin_weight=self.record.spin_weight or 0.0,
            exact_uncertainty=self.known.exact_uncertainty or 0.0,
            overlap_weight=self.units.reduced(self.lower.weight) if self.lower else 0.0,
            is_chosen=self.problem.root is not None,
        )

    @property
    def layout(self) -> Layout:
        has_electrons = self.problem.electrons is not None
        return layout_for(self.settings, self.problem.qubits, has_electrons, self.method.syndromes)

    @property
    def sector_qubits(self) -> int:
        """Of the symmetries that the problem and the pool both keep."""
        if self.pool is None:
            flips = frozenset(target_of(self.problem, self.settings).tapering.flips)
        else:
            flips = frozenset(block.string.x for block in self.pool)
        return Subspace(flips=flips).sector_qubits(self.problem)

    def recipe(self, inherited: Sequence[Block]) -> Recipe:
        """Of a simulator for the method's generators, and for those that it inherits."""
        flips = {generator.string.x for generator in self.method.generators()}
        if self.settings.stays_symmetric:
            symmetric = Tapering.of(self.problem.qubits, self.problem.symmetries)
            flips = set(filter(symmetric.keeps, flips))
        flips |= {generator.string.x for generator in inherited}
        objective = Objective(
            spin_weight=self.record.spin_weight or 0.0,
            rotates_orbitals=self.settings.optimise_orbitals,
            rough_gradients=True,
            particle_weight=self.units.reduced(self.record.particle_weight or 0.0),
        )
        subspace = Subspace(flips=frozenset(flips), keeps_counts=self._keeps_counts)
        return Recipe(
            subspace=subspace, choice=self.choice, objective=objective, has_surrogate=self.settings.has_surrogate
        )

    def on_shots(self, exact: SimulatorCore, subspace: Subspace, objective: Objective) -> SimulatorCore:
        """The simulator of a run with `--shots`."""
        from liepool.estimation.simulator import DeviceSettings, on_device

        device = DeviceSettings(
            self.layout,
            self.settings.gate_error or 0.0,
            self.settings.seed,
            self.request.sampler,
            self._jobs,
            self.record.hash,
        )
        with concerning(self.request.source.source):
            return on_device(self.reduced, exact, subspace, objective, device)

    @property
    def _extensions(self) -> int:
        """After each, it takes the lower states anew. A user's function could not repeat its measurements then."""
        return len(self.record.earlier_stops) if self.method.resumes_from_state else 0

    @property
    def _keeps_counts(self) -> bool:
        return self.problem.electrons is not None and not self.settings.pool.has_strings

    def _choose_simulator(self, is_new: bool) -> Choice:
        """A run keeps its simulator and its bound, whatever memory a later job has."""
        settings, problem, bound = self.settings, self.problem, self.record.determinants
        name = "exact" if settings.needing_exact_simulator() else settings.simulator
        wanted = SimulatorOptions(
            simulator=name if is_new else self.record.simulator, max_determinants=bound or settings.max_determinants
        )
        demand = Demand(
            sector_qubits=problem.qubits - len(problem.symmetries) if settings.stays_symmetric else self.sector_qubits,
            keeps_counts=self._keeps_counts,
            pool_bytes=excitation_pool_bytes(problem, settings) if settings.pool.is_generalised else 0,
        )
        if settings.has_surrogate:
            demand = demand._replace(surrogate_bytes=determinants_for(self.sector_qubits) * bytes_a_state(problem))
        choice = choose(problem, demand, wanted, self.request.execution, self.ranks)

        room = choice.determinants
        if room and bound and room < bound:
            raise InputError(
                f"the run in {self.folder.path} began with a bound of {bound:,} determinants, and this job's memory "
                f"holds {room:,}; give it more, or go on with --extend --max-determinants {room}"
            )
        if room and not bound and room < (settings.max_determinants or 0):
            logger.warning(f"--max-determinants: the memory holds only {room:,}, so that is the bound")
        return choice

    def _warnings(self) -> Iterator[str]:
        """What is known beforehand to keep the run from its target."""
        target, uncertainty = self.reduced_settings.target_error, self.known.exact_uncertainty
        if target and uncertainty and uncertainty >= target:
            yield f"the exact energy is uncertain by {uncertainty:.1e} Ha, so the target of {target:g} cannot be met"
        if self.problem.root is not None and self.settings.spin_penalty == 0 and self.problem.spin_weight():
            yield "a state of higher spin comes near the chosen one, and may take its place without a --spin-penalty"

    def _check_exact_energy(self) -> None:
        given, reference = self.settings.exact_energy, reference_energy(self.problem)
        # An excited state may lie above its reference.
        if given is not None and self.problem.root is None and given > reference + 1e-6 * self.units.unit:
            raise InputError(f"--exact-energy: {given} lies above the reference's own energy, {reference:.9g}")

    def _open_folder(self, is_new: bool, own_defaults: dict[str, Any]) -> None:
        """With all that the record must keep for the run to go on in the same way."""
        current_values = {"method_values": self.request.record.inputs["method_values"]} if self.has_new_values else {}
        settled: dict[str, Any] = {
            "inputs": self.record.inputs | own_defaults | current_values,
            "simulator": self.choice.name,
            "determinants": self.choice.determinants,
        }
        if is_new:
            settled["units"] = list(self.units)
        if self.record.particle_weight is None:
            weight = self.problem.particle_weight()
            if self.lower and self.problem.particles.species:
                weight += self.lower.weight / 2  # Other numbers, which come in pairs, must pass this root too.
            settled["particle_weight"] = weight
        self.record = self.record.model_copy(update=settled)

        if is_new:
            self.folder.claim(self.record)
        elif (self.folder.path / SUMMARY).exists() or self.record != self.folder.stored():
            kept = self.folder.reopen(self.record)
            if kept:
                logger.info(f"{self.folder.path}: the results so far are kept in {kept}")

    def _new_problem_and_pool(self) -> tuple[Problem, RunPool]:
        """In the run's kind of orbitals, matched to those of the warm start so that its ansatz means the same here."""
        problem, pool = problem_of(self.request.source), self.request.pool
        start = self.request.start_for(self.record)
        model = start and start.model_for(problem)
        if problem.integrals is None:
            return problem, pool
        molecule = as_molecule(problem, "a choice of orbitals")
        if self.settings.orbitals == "natural" and problem.root is not None:
            from liepool.selected_ci.reference import natural_orbitals_of_state  # It loads the compiler.

            molecule = molecule.in_columns(natural_orbitals_of_state(molecule.integrals))
        else:
            molecule = molecule.in_orbitals(self.settings.orbitals)
        if model and model.integrals is not None:
            molecule, matching = molecule.matched_to(as_molecule(model, "a warm start"))
            pool = pool and [matching.carry(block) for block in pool]
        return molecule, pool

    def _stored(self) -> tuple[Problem | None, RunPool]:
        """Each is None if its file is missing or damaged."""
        problem, pool = None, None
        path = self.folder.path / self._problem_file
        with contextlib.suppress(InputError):
            if self.record.spin_weight is not None and self.record.vouches_for(path):
                problem = read_stored(path)
                if self.settings.pool.has_strings:
                    pool = read_run_pool(self.folder.path, self.record, problem.qubits)
        return problem, pool

    def _store(self) -> None:
        if self.record.spin_weight is None:
            weight = self.settings.spin_penalty
            if weight is None:
                is_plain_baseline = self.method.is_baseline and self.problem.root is None
                weight = 0.0 if is_plain_baseline else self.problem.spin_weight()
            self.record = self.record.model_copy(update={"spin_weight": weight})
        written = [self._problem_file]
        self.problem.write(self.folder.path / self._problem_file)
        if self.pool is not None:
            written.append(write_run_pool(self.folder.path, self.pool, self.problem.qubits))
        self.record = self.folder.seal(self.record, *written)

    def _energies(self, shared: KnownEnergies | None) -> KnownEnergies:
        """The run's own if it has them, or else the `shared` ones of its problem, or else new ones."""
        if self.settings.exact_energy is not None:
            return KnownEnergies(reference_energy(self.problem), None, skipped_fci=True)
        own = Path(self.folder.path, ENERGIES)
        wanted = WantedEnergies(self.settings.skip_fci, self.settings.exact_method, self.settings.any_spin)
        found = None
        try:
            found = read_energies(own, self.problem) if own.exists() else None
        except DamagedFile as error:
            logger.warning(f"{error}; computing it again")
        if found is None and shared and shared.serves(wanted, self.problem):
            found = shared.carried(problem_of(self.request.source), self.problem)
        if found is None:
            with concerning(self.request.source.source):
                found = compute_energies(self.problem, wanted)
            write_energies(own, found, self.problem)
        return found
