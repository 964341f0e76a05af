"""A VQE as the solver of PySCF's CASCI and CASSCF, which then give optimised orbitals, forces and geometries."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import ao2mo

from liepool import api
from liepool.chemistry.attachments import Coefficients, PointGroup
from liepool.chemistry.determinants import spin_squared_of
from liepool.chemistry.integrals import GENERATORS, Integrals
from liepool.chemistry.molecule import Molecule, load_molecule
from liepool.chemistry.pyscf_objects import number_of_irrep
from liepool.methods.lookup import builtin_names, method_class
from liepool.runs.finished import Run
from liepool.system.errors import InputError

_TOLERANCE = 1e-9
"""Hartree. PySCF's orbital optimiser stops at gains of 1e-7, so the solver must be steadier than that."""
_INNER_ITERATIONS = 200
"""With fewer, ADAPT reaches that tolerance by adding ever more generators, in each of dozens of calls."""
_OURS_TO_SET = ("out", "start_from", "extend", "below", "irrep")


@dataclass(frozen=True, eq=False)
class VqeState:
    """What PySCF keeps as `mc.ci`. The density matrices are spin-summed, in PySCF's active orbitals."""

    run: Run
    one: np.ndarray
    two: np.ndarray


class FciSolver:
    """An `fcisolver` for PySCF's CASCI and CASSCF: `mc.fcisolver = liepool.FciSolver("fermionic-adapt")`.

    Each call is a run on the active space, which starts from the ansatz of the call before. It aims at the lowest state
    of spin S = (alpha − beta)/2. By default it does without FCI, stops at a `tolerance` of 1e-9, and takes up to 200
    `inner_iterations`.

    Args:
        method: As for `run`.
        **options: Those of `run`. With `root`, it aims at that state.

    Attributes:
        last_run: The `Run` of the last call; None before the first.
        evaluations: Those of all calls together.
        wfnsym: The irrep of the state, as for PySCF's own solvers. A name needs `mol` too.
        mol: The PySCF `Mole`, whose point group gives that name its meaning.
    """

    def __init__(self, method: str | Callable[..., Any], **options: Any) -> None:
        for key in sorted(options.keys() & {*_OURS_TO_SET}):
            raise InputError(f"{key}: is no option of FciSolver" + "; set its wfnsym" * (key == "irrep"))
        self._method = method
        self._root = options.pop("root", None)
        builtin = method_class(method) if isinstance(method, str) and method in builtin_names() else None
        self._takes_any_reference = builtin is None or builtin.takes_any_reference
        needs_exact_energy = options.get("target_error") is not None
        self._options: dict[str, Any] = {"skip_fci": not needs_exact_energy} | options
        if "shots" not in options:
            self._options.setdefault("tolerance", _TOLERANCE)
            if builtin and "inner_iterations" in builtin.options:
                self._options.setdefault("inner_iterations", _INNER_ITERATIONS)
        self.last_run: Run | None = None
        self.evaluations = 0
        self.wfnsym: str | int | None = None
        self.mol: Any = None
        # PySCF reads and sets these.
        self.orbsym: Any = None
        self.nroots = 1
        self.converged = False

    def kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0.0, **_: Any
    ) -> tuple[float, VqeState]:
        """The energy and the state. PySCF calls this and the other methods."""
        if self.nroots != 1:
            raise InputError("nroots: FciSolver gives one state; choose it by FciSolver(..., root=K)")
        if np.ndim(h1e) != 2 or np.iscomplexobj(h1e):
            raise InputError("FciSolver: needs real, spin-restricted orbitals")
        alpha, beta = _counts(nelec)
        right_spin = spin_squared_of(abs(alpha - beta))
        if getattr(self, "ss_value", None) not in (None, right_spin):  # `fix_spin_` sets it.
            raise InputError(f"fix_spin_: these electrons give S(S + 1) = {right_spin:g}; choose the spin by nelecas")
        two_body = ao2mo.restore(1, np.asarray(eri), norb)
        integrals = Integrals(float(ecore), np.asarray(h1e, float), two_body, max(alpha, beta), min(alpha, beta))
        molecule = self._posed(integrals)

        start = ci0.run if isinstance(ci0, VqeState) else self.last_run
        sizes = start and [start.summary[key] for key in ("qubits", "alpha_electrons", "beta_electrons")]
        fits = sizes == [integrals.qubits, integrals.alpha, integrals.beta]
        run = self.last_run = api.run(molecule, self._method, start_from=start if fits else None, **self._options)
        self.evaluations += run.summary["evaluations"]
        self.converged = run.summary["stop_reason"] not in ("max_evaluations", "max_parameters", "max_determinants")

        # The run may have reordered and turned the orbitals.
        rotation, (one, two) = run.orbital_coefficients(), run.density_matrices()
        assert rotation is not None, "they were attached above"
        for _index in range(4):  # Each turn transforms the first, and puts it last.
            two = np.tensordot(two, rotation, (0, 1))
        return run.energy, VqeState(run, rotation @ one @ rotation.T, two)

    def make_rdm1(self, ci: VqeState, norb: int, nelec: Any) -> np.ndarray:
        return ci.one.copy()

    def make_rdm12(self, ci: VqeState, norb: int, nelec: Any) -> tuple[np.ndarray, np.ndarray]:
        return ci.one.copy(), ci.two.copy()

    def make_rdm1s(self, ci: VqeState, norb: int, nelec: Any) -> tuple[np.ndarray, np.ndarray]:
        """For a pure spin, `(S + 1)·(D_α − D_β)_pq = (2 − N/2)·D_pq − Σ_r d_prrq` (Luzanov, 1985)."""
        alpha, beta = _counts(nelec)
        excess = ((2 - (alpha + beta) / 2) * ci.one - np.einsum("prrq->pq", ci.two)) / (abs(alpha - beta) / 2 + 1)
        excess *= np.sign(alpha - beta)
        return (ci.one + excess) / 2, (ci.one - excess) / 2

    def spin_square(self, ci: VqeState, norb: int, nelec: Any) -> tuple[float, float]:
        """⟨S²⟩, and the multiplicity 2S + 1."""
        spin_squared = ci.run.summary["spin_squared"]
        return spin_squared, float(np.sqrt(4 * spin_squared + 1))

    def dump_flags(self, verbose: Any = None) -> None:
        """PySCF's wrappers of a solver call it."""

    def copy(self) -> "FciSolver":
        return copy.copy(self)

    def _posed(self, integrals: Integrals) -> Molecule:
        """As PySCF's solvers do, it counts the roots within `wfnsym`, and without one among all irreps."""
        irrep, irreps = 0, np.zeros(integrals.orbitals, int)
        if self.wfnsym is not None and self.orbsym is not None:
            if isinstance(self.wfnsym, str) and self.mol is None:
                raise InputError(f"wfnsym: {self.wfnsym!r} depends on the point group; also set fcisolver.mol = mol")
            if len(self.orbsym) != integrals.orbitals:
                raise InputError("orbsym: is that of another active space; make a new FciSolver for this one")
            irrep, irreps = number_of_irrep(self.wfnsym, self.mol), np.asarray(self.orbsym) % 10
        elif self.wfnsym is not None:
            raise InputError("wfnsym: needs a molecule with symmetry=True")
        group = PointGroup([*map(str, range(2**GENERATORS))], irreps)
        integrals = replace(integrals, coefficients=Coefficients.unchanged(integrals.orbitals), point_group=group)
        integrals = integrals.rotated(np.eye(integrals.orbitals))  # That makes equal integrals equal to the last bit.
        if self.wfnsym is None and not self._root and not self._takes_any_reference:
            return load_molecule(integrals)
        return load_molecule(integrals, irrep=str(irrep), root=self._root)


def _counts(nelec: Any) -> tuple[int, int]:
    """PySCF gives the alpha and the beta electrons, or their sum."""
    if np.ndim(nelec):
        return int(nelec[0]), int(nelec[1])
    return (nelec + 1) // 2, nelec // 2
