"""The energies that a run is measured against, computed once for each geometry."""

import io
import logging
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from liepool.chemistry.fci import ExactState, in_other_orbitals, solve_fci
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.matching import match_orbitals
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import read_json, write_atomically, write_json
from liepool.system.machine import available_memory

logger = logging.getLogger(__name__)

FORMAT = 1
FILE, STATE_FILE = "fci.json", "fci.npz"
CHEMICAL_ACCURACY = 1.6e-3


@dataclass(frozen=True, eq=False)
class Reference:
    hf_energy: float
    exact: ExactState | None
    """None where FCI is too large."""

    @classmethod
    def of(cls, integrals: Integrals) -> "Reference":
        return cls(integrals.hf_energy, solve_fci(integrals, available_memory()))

    @property
    def fci_energy(self) -> float | None:
        return self.exact.energy if self.exact else None

    def carried(self, ours: Integrals, theirs: Integrals) -> "Reference | None":
        """For the same Hamiltonian with its orbitals in another order or sign; None if `theirs` is not that."""
        if theirs.is_close_to(ours):
            return self
        rotation = match_orbitals(ours, theirs).rotation
        if not theirs.is_close_to(ours.rotated(rotation)):
            return None
        if self.exact is None:
            return self
        return replace(self, exact=replace(self.exact, vector=in_other_orbitals(self.exact.vector, ours, rotation)))

    def warn(self, source: str) -> None:
        if self.exact is None:
            logger.warning(f"{source}: is too large for FCI, so there is no error to report or to stop at")
        elif (gap := self.exact.sector_energy - self.exact.energy) > 1e-7:
            logger.warning(
                f"{source}: the lowest state has another symmetry than the reference determinant, "
                f"so a pool that keeps the symmetry stays at least {gap:.2e} Ha above FCI"
            )

    def write(self, path: Path) -> None:
        """JSON, with the FCI state in a `.npz` file of the same name."""
        if self.exact:
            packed = io.BytesIO()
            addresses = np.flatnonzero(self.exact.vector)
            np.savez(
                packed, shape=self.exact.vector.shape, addresses=addresses, values=self.exact.vector.ravel()[addresses]
            )
            write_atomically(path.with_suffix(".npz"), packed.getvalue())
        sector_energy = self.exact and self.exact.sector_energy
        write_json(
            path,
            {
                "format": FORMAT,
                "hf_energy": self.hf_energy,
                "fci_energy": self.fci_energy,
                "sector_energy": sector_energy,
            },
        )

    @classmethod
    def read(cls, path: Path, integrals: Integrals) -> "Reference":
        stored = read_json(path, FORMAT)
        try:
            if abs(stored["hf_energy"] - integrals.hf_energy) > 1e-8:
                raise InputError(f"{path}: belongs to another molecule: its Hartree-Fock energy differs")
            if stored["fci_energy"] is None:
                return cls(stored["hf_energy"], None)
            with np.load(path.with_suffix(".npz"), allow_pickle=False) as state:
                vector = np.zeros(state["shape"])
                vector.ravel()[state["addresses"]] = state["values"]
            return cls(stored["hf_energy"], ExactState(stored["fci_energy"], stored["sector_energy"], vector))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
            raise DamagedFile(f"{path}: it or the .npz file beside it is damaged ({error})") from None
