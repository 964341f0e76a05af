"""What a finished run would cost in shots, and the plan by which an experiment would measure its energy."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from liepool.algebra.block import Rotation
from liepool.circuits.gates import Preparation, on_nodes
from liepool.problems.base import checked_symmetries
from liepool.problems.exact import CHEMICAL_ACCURACY
from liepool.runs.export import circuit_of, layout_of
from liepool.runs.results import StoredRun, read_ansatz, read_problem, replay
from liepool.shots.basis import basis_change, measured_symmetries
from liepool.shots.outcomes import shots_for, variance
from liepool.shots.plan import Grouping, Strings, measured_terms, plan
from liepool.shots.plan_file import PlannedGroup, plan_as_json
from liepool.system.errors import InputError, concerning

logger = logging.getLogger(__name__)


class Measurement:
    """Of a run's final state, after the circuit that `export` writes by default."""

    def __init__(self, run: StoredRun, grouping: Grouping = "split", precision: float = CHEMICAL_ACCURACY) -> None:
        least = 1e-12 * min(1.0, run.summary.get("energy_unit", 1.0))
        if not least <= precision < math.inf:
            raise InputError(f"--precision: should be a finite number of at least {least:.2g}, not {precision}")
        self._run, self._grouping, self._precision, problem = run, grouping, precision, read_problem(run)
        with concerning(run.folder):
            self._constant, self._terms = measured_terms(problem)
        self._strings = Strings.of(self._terms)
        self._symmetries = checked_symmetries(problem, read_ansatz(run))
        as_measured = Strings.of(self._on_sites(self._terms)) if grouping == "qubit-wise" else None
        self._groups = plan(problem, self._strings, grouping, as_measured)

    @cached_property
    def variance(self) -> float:
        """ε²M: the squared standard error of an energy, times its shots."""
        if self._run.summary.get("truncation_error", 0.0) is None:
            logger.warning(
                f"{self._run.folder}: its determinants lose too much of the state, so the shots may be far off"
            )
        with concerning(self._run.folder):
            simulator, angles = replay(self._run)
            state = simulator._sparse_state(angles)
            return variance(self._strings, self._groups, state)

    def figures(self) -> dict[str, Any]:
        shots, cnots = shots_for(self.variance, self._precision), [len(own.circuit.cnots) for own in self._planned]
        return {
            "grouping": self._grouping,
            "precision": self._precision,
            "variance": self.variance,
            "shots": shots,
            "total_shots": shots * self._run.summary["shift_evaluations"],
            "groups": len(self._groups),
            "mean_basis_cnots": sum(group.share * own for group, own in zip(self._groups, cnots, strict=True)),
            "most_basis_cnots": max(cnots, default=0),
        }

    def plan(self) -> dict[str, Any]:
        return plan_as_json(self._constant, self._planned)

    @cached_property
    def _circuit(self) -> Preparation:
        return circuit_of(self._run)

    def _on_sites(self, terms: Sequence[Rotation]) -> list[Rotation]:
        frame, qubits = self._circuit.frame, self._run.summary["qubits"]
        return Preparation(qubits, [], frame and frame._replace(nodes=tuple(range(qubits)))).to_measure(terms)

    @cached_property
    def _planned(self) -> list[PlannedGroup]:
        """The symmetries commute with every term, so a group measures them too, unless it may take no CNOT."""
        frame, graph, found = self._circuit.frame, layout_of(self._run).graph, []
        assert frame, "an exported circuit has one"
        from_sites = replace(self._circuit, frame=frame._replace(sites=tuple(range(len(frame.sites)))))
        all_terms, symmetries = self._on_sites(self._terms), self._on_sites(self._symmetries)
        added = [] if self._grouping == "qubit-wise" else symmetries
        for members, fractions, share in self._groups:
            parts = zip(members, fractions.tolist(), strict=True)
            terms = [(all_terms[k][0], all_terms[k][1] * part) for k, part in parts]
            gates, diagonal = basis_change([*terms, *added], graph)
            group = PlannedGroup(
                Preparation(self._circuit.qubits, on_nodes(gates, frame.nodes)),
                share,
                terms=from_sites.to_measure(diagonal[: len(terms)]),
                symmetries=from_sites.to_measure(measured_symmetries(symmetries, gates)),
            )
            found.append(group)
        return found
