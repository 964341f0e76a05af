"""The Fortran namelist that opens an FCIDUMP. Every key is used, refused, known to be harmless, or announced."""

import logging
import re
from functools import reduce
from operator import xor

from liepool.chemistry.integrals import MAX_ORBITALS
from liepool.system.errors import InputError

logger = logging.getLogger(__name__)

UNRESTRICTED = "liepool needs spin-restricted (RHF or ROHF) integrals"
_COMPLEX = "its orbitals are complex; liepool needs real ones"
# What a key means when it is true or not zero.
_REFUSED = {
    "UHF": f"it is unrestricted; {UNRESTRICTED}",
    "IUHF": f"it is unrestricted; {UNRESTRICTED}",
    "TREL": f"it is relativistic and unrestricted; {UNRESTRICTED}",
    "SYMLZ": f"it uses eigenfunctions of Lz: {_COMPLEX}",
    "COMPLEX": _COMPLEX,
    "PROPBITLEN": f"it has k-points: {_COMPLEX}",
    "IGENERAL": "its integrals lack the eightfold symmetry of real orbitals",
}
_USED = {"NORB", "NELEC", "MS2", "ORBSYM", "ISYM", "OCC", "CLOSED"}
_HARMLESS = {"SYML", "PNTGRP", "NPROP", "MAXIT", "TOL", "THR", "PRINTMATRIX", "MEMORY"}


class Header:
    def __init__(self, namelist: str, source: str) -> None:
        self._source = source
        self._values: dict[str, list[str]] = {}
        _, *pieces = re.split(r"\b([A-Z]\w*)(?:\(1\))?\s*=", namelist.upper())
        for key, text in zip(pieces[::2], pieces[1::2], strict=True):
            words = re.sub(r"[,'\"]|\w+\([0-9]+\)\s*=", " ", text).split()
            if self._values.setdefault(key, words) != words:
                raise InputError(f"{source}: the header gives {key[:40]} twice, with different values")
        for key, meaning in _REFUSED.items():
            if any(re.match(r"([0-9]+\*)?(\.?T|[+-]?[1-9][0-9.]*$)", word) for word in self._values.get(key, [])):
                raise InputError(f"{source}: the header sets {key}, so {meaning}")
        self.orbitals, self.electrons = self._whole_number("NORB"), self._whole_number("NELEC")
        self.spin = abs(self._whole_number("MS2")) if "MS2" in self._values else self.electrons % 2
        if not 1 <= self.orbitals <= MAX_ORBITALS:
            raise InputError(f"{source}: the header says NORB={self.orbitals}; it must be between 1 and {MAX_ORBITALS}")

    def says_occupied_first(self, alpha: int, beta: int) -> bool:
        """`OCC` and `CLOSED` count the occupied and the doubly occupied orbitals of each irrep."""
        return [self._values.get("OCC"), self._values.get("CLOSED")] == [[str(alpha)], [str(beta)]]

    def warn_of_the_unused(self, open_shells: list[int]) -> None:
        if unknown := sorted(self._values.keys() - _USED - _HARMLESS - _REFUSED.keys()):
            logger.warning(
                f"{self._source}: the header's {', '.join(unknown)[:200]} mean nothing to liepool, and are ignored"
            )
        labels, wanted = self._values.get("ORBSYM", []), self._values.get("ISYM", [])[:1]
        if len(labels) != self.orbitals or not all(word.isdecimal() and len(word) < 4 for word in labels + wanted):
            return
        if wanted in ([], ["0"]) or "0" in labels or len(set(labels)) == 1:  # PySCF's labels start at 0, beside ISYM=1.
            return
        if reduce(xor, (int(labels[orbital]) - 1 for orbital in open_shells), 0) != int(wanted[0]) - 1:
            logger.warning(
                f"{self._source}: the header's ISYM={wanted[0]} is not the irrep of the reference determinant, and is "
                "ignored: liepool aims at the lowest state of this spin in any irrep"
            )

    def _whole_number(self, key: str) -> int:
        words = self._values.get(key, [])
        if not words or not re.fullmatch(r"[+-]?[0-9]{1,9}", words[0]):
            raise InputError(f"{self._source}: the header needs a whole number for {key}")
        return int(words[0])
