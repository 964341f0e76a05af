"""The energies that a run is measured against, computed once for each geometry."""

import io
import logging
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from liepool.chemistry.fci import ExactState, ExactStates, in_other_orbitals, is_of_right_spin
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.matching import match_orbitals
from liepool.chemistry.perturbation import METHODS
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import read_json, write_atomically, write_json

logger = logging.getLogger(__name__)

FORMAT = 2
FILE, STATE_FILE = "fci.json", "fci.npz"
CHEMICAL_ACCURACY = 1.6e-3
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Reference:
    hf_energy: float
    states: ExactStates | None
    """None where FCI is too large, or was skipped."""
    skipped_fci: bool = False
    approximations: Mapping[str, float] = field(default_factory=dict)
    """Where there is no FCI: energies by the keys of `perturbation.METHODS`."""

    @property
    def fci_energy(self) -> float | None:
        """Of the lowest state with the spin that was asked for."""
        return self.states.right_spin.energy if self.states else None

    @property
    def any_spin_energy(self) -> float | None:
        return self.states.any_spin.energy if self.states else None

    def aim(self, any_spin: bool) -> ExactState | None:
        if self.states is None:
            return None
        return self.states.any_spin if any_spin else self.states.right_spin

    def carried(self, ours: Integrals, theirs: Integrals) -> "Reference | None":
        """For the same Hamiltonian with its orbitals in another order or sign; None if `theirs` is not that."""
        if theirs.is_close_to(ours):
            return self
        rotation = match_orbitals(ours, theirs).rotation
        if not theirs.is_close_to(ours.rotated(rotation)):
            return None
        if self.states is None:
            return self
        moved = (replace(state, vector=in_other_orbitals(state.vector, ours, rotation)) for state in self.states)
        return replace(self, states=ExactStates(*moved))

    def warn(self, source: str, any_spin: bool = False) -> None:
        aim = self.aim(any_spin)
        if self.states is None or aim is None:
            if not self.skipped_fci:
                logger.warning(f"{source}: is too large for FCI, so there is no error to report or to stop at")
            return
        if (gap := aim.energy - self.states.any_spin.energy) > _SAME:
            logger.warning(
                f"{source}: a state of higher spin lies {gap:.2e} Ha below the lowest of the spin that was asked for; "
                "to aim at it, raise --spin or give --any-spin"
            )
        if (gap := aim.sector_energy - aim.energy) > _SAME:
            logger.warning(
                f"{source}: the lowest state has another symmetry than the reference determinant, "
                f"so a pool that keeps the symmetry stays at least {gap:.2e} Ha above FCI"
            )

    def write(self, path: Path) -> None:
        """JSON, with the states in a `.npz` file of the same name."""
        energies: dict[str, Any] = {"fci_energy": self.fci_energy, "any_spin_energy": self.any_spin_energy}
        if self.states:
            right, other = self.states
            addresses = np.flatnonzero((right.vector != 0) | (other.vector != 0))
            arrays: dict[str, Any] = {"values": right.vector.ravel()[addresses]}
            if not np.array_equal(right.vector, other.vector):
                arrays["any_spin_values"] = other.vector.ravel()[addresses]
            packed = io.BytesIO()
            np.savez(packed, shape=right.vector.shape, addresses=addresses, **arrays)
            write_atomically(path.with_suffix(".npz"), packed.getvalue())
            energies |= {"sector_energy": right.sector_energy, "any_spin_sector_energy": other.sector_energy}
        else:
            energies |= {"skipped_fci": self.skipped_fci, **self.approximations}
        write_json(path, {"format": FORMAT, "hf_energy": self.hf_energy, **energies})

    @classmethod
    def read(cls, path: Path, integrals: Integrals) -> "Reference | None":
        """None if it is outdated: format 1 knew only the lowest state of any spin, which may not be the right one."""
        stored = read_json(path, FORMAT)
        try:
            if abs(stored["hf_energy"] - integrals.hf_energy) > 1e-8:
                if stored["format"] == 1 and stored["fci_energy"] is not None and _is_shut_out(stored):
                    return None
                raise InputError(f"{path}: belongs to another molecule: its Hartree-Fock energy differs")
            if stored["fci_energy"] is None:
                approximations = {key: float(stored[key]) for key in METHODS if key in stored}
                return cls(stored["hf_energy"], None, bool(stored.get("skipped_fci")), approximations)
            vector, any_spin_vector = _read_vectors(path.with_suffix(".npz"))
            right = ExactState(float(stored["fci_energy"]), float(stored["sector_energy"]), vector)
            if stored["format"] == 1:
                is_right = not _is_shut_out(stored) and is_of_right_spin(vector, integrals)
                return cls(stored["hf_energy"], ExactStates(right, right)) if is_right else None
            other = ExactState(
                float(stored["any_spin_energy"]), float(stored["any_spin_sector_energy"]), any_spin_vector
            )
            return cls(stored["hf_energy"], ExactStates(right, other))
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
            raise DamagedFile(f"{path}: it or the .npz file beside it is damaged ({error})") from None


def _is_shut_out(stored: dict[str, Any]) -> bool:
    return bool(stored["sector_energy"] - stored["fci_energy"] > _SAME)


def _read_vectors(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:

        def unpacked(name: str) -> np.ndarray:
            vector = np.zeros(archive["shape"])
            vector.ravel()[archive["addresses"]] = archive[name]
            return vector

        right = unpacked("values")
        return right, unpacked("any_spin_values") if "any_spin_values" in archive else right
