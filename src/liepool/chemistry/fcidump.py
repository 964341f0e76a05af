"""FCIDUMP files (Knowles and Handy): a Fortran namelist, then `value i j k l` a line.

Every key of the namelist is used, refused, known to be harmless, or announced. Ours name a chosen state by the keys
ROOT and REFERENCE. The format has no place for `attachments.py`, which ours have beside them, with their checksum.
"""

import contextlib
import logging
import re
from dataclasses import replace
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any, Literal

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.attachments import Coefficients, Dipole, PointGroup
from liepool.chemistry.determinants import hartree_fock_order, occupied_first
from liepool.chemistry.integrals import GENERATORS, MAX_ORBITALS, ChosenState, Integrals
from liepool.chemistry.options import MAX_ROOT
from liepool.system.errors import DamagedFile, InputError, quoted
from liepool.system.files import checksum, parse_number, read_json, write_atomically, write_json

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
_USED = {"NORB", "NELEC", "MS2", "ORBSYM", "ISYM", "OCC", "CLOSED", "ROOT", "REFERENCE"}
_HARMLESS = {"SYML", "PNTGRP", "NPROP", "MAXIT", "TOL", "THR", "PRINTMATRIX", "MEMORY"}
_START = re.compile(r"^[ \t]*[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
# Fortran ignores the rest of the line that ends a namelist, and so do we unless it is an integral.
_END = re.compile(r"([&$]END\b|/)((?![ \t]*\S+([ \t,]+[0-9]+){4}).*)?|^[ \t]*[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_LARGEST_INTEGRAL = 1e9
ATTACHMENT_FORMAT = 1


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

    def point_group(self) -> PointGroup | None:
        """The irreps are named by their numbers in ORBSYM, which are Molpro's from 1 or PySCF's from 0."""
        words = self._values.get("ORBSYM", [])
        if len(words) != self.orbitals or not {*words} <= {*"012345678"} or len({*words}) == 1:
            return None
        first = 0 if "0" in words else 1
        irreps = np.array(words, int) - first
        count = 2 ** int(irreps.max()).bit_length()
        return PointGroup([str(first + k) for k in range(count)], irreps) if count <= 2**GENERATORS else None

    def state(self, alpha: int, beta: int) -> ChosenState | None:
        """REFERENCE lists the filled qubits."""
        if "REFERENCE" not in self._values:
            return None
        root, words = self._whole_number("ROOT"), self._values["REFERENCE"]
        qubits = {*range(2 * self.orbitals)} & {int(word) for word in words if re.fullmatch("[0-9]{1,3}", word)}
        if sorted(qubit % 2 for qubit in qubits) != [0] * alpha + [1] * beta or not 0 <= root <= MAX_ROOT:
            raise InputError(f"{self._source}: the header's ROOT and REFERENCE name no state of its electrons")
        return ChosenState(root, f2.mask(qubits))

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
                "ignored: liepool aims at the lowest state of this spin in any irrep, unless --irrep names one"
            )

    def _whole_number(self, key: str) -> int:
        words = self._values.get(key, [])
        if not words or not re.fullmatch(r"[+-]?[0-9]{1,9}", words[0]):
            raise InputError(f"{self._source}: the header needs a whole number for {key}")
        return int(words[0])


def is_fcidump(text: str) -> bool:
    return bool(_START.search(text))


def parse_fcidump(text: str, source: str) -> Integrals:
    """The integrals, with the orbitals in the file's order."""
    return _parse(text, source)[1]


def parse_fcidump_occupied_first(text: str, source: str) -> Integrals:
    header, integrals = _parse(text, source)
    integrals = replace(integrals, coefficients=Coefficients.unchanged(integrals.orbitals))
    is_settled = integrals.state or header.says_occupied_first(integrals.alpha, integrals.beta)
    order = np.arange(integrals.orbitals) if is_settled else hartree_fock_order(integrals)
    header.warn_of_the_unused(order[integrals.beta : integrals.alpha].tolist())
    return occupied_first(integrals, source, order)


def _parse(text: str, source: str) -> tuple[Header, Integrals]:
    text = re.sub(r"[!#].*", "", text)
    start = _START.search(text)
    end = start and _END.search(text, start.end())
    if not start or not end:
        raise InputError(f"{source}: the &FCI header never ends (with &END or /); the file may be truncated")
    header = Header(text[start.end() : end.start()], source)
    n = header.orbitals

    one_body, pairs = np.full((n, n), np.nan), np.full((n * (n + 1) // 2,) * 2, np.nan)
    pair = _pair_index(n)
    pair_of, constants, last_is_two_body = pair.tolist(), [], False
    for number, line in enumerate(text[end.end() :].split("\n"), text.count("\n", 0, end.end()) + 1):
        if not line.strip():
            continue
        place = f"{source}, line {number}"
        value, (i, j, k, m) = _entry(line, n, place)
        last_is_two_body = bool(i and j and k and m)
        if last_is_two_body or (i and j and not (k or m)):
            matrix, at = (pairs, (pair_of[i - 1][j - 1], pair_of[k - 1][m - 1])) if k else (one_body, (i - 1, j - 1))
            if abs(matrix[at] - value) > 1e-6:
                raise InputError(
                    f"{place}: ({i} {j}|{k} {m}) was already given another value, so the integrals are "
                    f"unrestricted, complex or not in chemists' order; {UNRESTRICTED}"
                )
            matrix[at] = matrix[at[::-1]] = value
        elif not (i or j or k or m):
            constants.append(value)
        elif j or k or m:  # `i 0 0 0` is an orbital energy, which we work out ourselves.
            raise InputError(f"{place}: the indices {i} {j} {k} {m} name no integral")

    if len(constants) > 1:
        raise InputError(f"{source}: has {len(constants)} lines `0 0 0 0`, as unrestricted files do; {UNRESTRICTED}")
    if np.isnan(one_body).all():
        raise InputError(f"{source}: has no one-electron integrals; the file may be truncated")
    # A lattice model may leave any integral out, but a molecule has an exchange integral and every h_pp.
    is_molecule = n > 1 and not np.isnan(np.diag(pairs)[pair[np.tril_indices(n, -1)]]).all()
    lacks_the_last = not constants and is_molecule and np.isnan(one_body[-1, -1])
    if lacks_the_last or (last_is_two_body and np.isnan(pairs[-1, -1]) and is_molecule):
        raise InputError(f"{source}: ends before the integrals of orbital {n}; the file may be truncated")
    # Checked last: unrestricted files have odd headers too, and their body names the real cause.
    alpha, beta = (header.electrons + header.spin) // 2, (header.electrons - header.spin) // 2
    if (header.electrons + header.spin) % 2 or beta < 0 or not 1 <= alpha <= n:
        raise InputError(
            f"{source}: the header's NELEC={header.electrons} and MS2={header.spin} are impossible in {n} orbitals"
        )
    if not constants:
        logger.warning(
            f"{source}: has no core energy (a line `value 0 0 0 0`), so 0 is taken; the file may be cut short"
        )
    two_body = np.nan_to_num(pairs)[pair[:, :, None, None], pair]
    integrals = Integrals(sum(constants, 0.0), np.nan_to_num(one_body), two_body, alpha, beta)
    return header, replace(integrals, point_group=header.point_group(), state=header.state(alpha, beta))


def format_with_reference(integrals: Integrals) -> str:
    """For our own folders. Where a reader would take another determinant as the reference, the header says ours."""
    text = format_fcidump(integrals)
    if state := integrals.state:
        filled = ",".join(map(str, f2.set_bits(state.reference)))
        return text.replace("ISYM=1,", f"ISYM=1,ROOT={state.root},REFERENCE={filled},")
    if (hartree_fock_order(integrals) == np.arange(integrals.orbitals)).all():
        return text
    return text.replace("ISYM=1,", f"ISYM=1,OCC={integrals.alpha},CLOSED={integrals.beta},")


def format_fcidump(integrals: Integrals) -> str:
    """Seventeen digits, so that reading gives back the same numbers."""
    n = integrals.orbitals
    p, q = np.tril_indices(n)
    pairs = integrals.two_body[p, q][:, p, q]
    entries = [(pairs[a, b], p[a] + 1, q[a] + 1, p[b] + 1, q[b] + 1) for a, b in np.argwhere(np.tril(pairs))]
    one_body = integrals.one_body[p, q]
    entries += [(one_body[a], p[a] + 1, q[a] + 1, 0, 0) for a in np.flatnonzero((one_body != 0) | (p == q))]
    entries.append((integrals.constant, 0, 0, 0, 0))
    electrons, spin = integrals.alpha + integrals.beta, integrals.alpha - integrals.beta
    header = f" &FCI NORB={n},NELEC={electrons},MS2={spin},\n  ORBSYM={'1,' * n}\n  ISYM=1,\n &END\n"
    return header + "".join("{: .16e} {:3d} {:3d} {:3d} {:3d}\n".format(*entry) for entry in entries)


def _entry(line: str, orbitals: int, place: str) -> tuple[float, list[int]]:
    if "(" in line:
        raise InputError(f"{place}: the integral is complex; liepool needs real orbitals")
    words = line.split()
    words = [word.strip(",") for word in words] if len(words) == 5 else line.replace(",", " ").split()
    if len(words) != 5 or not all(word.isdecimal() and len(word) < 9 for word in words[1:]):
        truncated = "; the file may be truncated" if len(words) < 5 else ""
        raise InputError(f"{place}: expected a value and four indices, not {quoted(line.strip())}{truncated}")
    indices = [int(word) for word in words[1:]]
    if max(indices) > orbitals:
        why = f", as in a file of unrestricted spin orbitals; {UNRESTRICTED}" if max(indices) <= 2 * orbitals else ""
        raise InputError(f"{place}: orbital {max(indices)} is beyond NORB={orbitals}{why}")
    value = parse_number(words[0], place)
    if abs(value) > _LARGEST_INTEGRAL:
        raise InputError(f"{place}: {words[0]} Ha is beyond the limit of {_LARGEST_INTEGRAL:.0e}")
    return value, indices


def _pair_index(n: int) -> np.ndarray:
    index = np.zeros((n, n), int)
    index[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
    return np.maximum(index, index.T)


def beside(fcidump: Path, kind: Literal["dipole", "orbitals"]) -> Path:
    return fcidump.with_name(f"{fcidump.stem}.{kind}.json")


def write_integrals(path: Path, integrals: Integrals) -> None:
    text = format_with_reference(integrals)

    def write(kind: Literal["dipole", "orbitals"], content: dict[str, Any]) -> None:
        listed = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in content.items()}
        write_json(beside(path, kind), {"format": ATTACHMENT_FORMAT, "of": checksum(text), **listed})

    if integrals.dipole:
        write("dipole", integrals.dipole._asdict())
    if integrals.coefficients:
        group = integrals.point_group._asdict() if integrals.point_group else {}
        write("orbitals", integrals.coefficients._asdict() | group)
    write_atomically(path, text)


def with_attachments(integrals: Integrals, path: Path, text: str) -> Integrals:
    """`text` is what they were read from. They stay as they are unless a file beside it is of that very text."""
    n, unreadable = integrals.orbitals, (DamagedFile, KeyError, TypeError, ValueError)
    with contextlib.suppress(*unreadable):
        stored = read_json(beside(path, "dipole"), ATTACHMENT_FORMAT)
        if stored["of"] == checksum(text):
            constant, one_body = (np.array(stored[key], float) for key in Dipole._fields)
            integrals = replace(integrals, dipole=Dipole(constant.reshape(3), one_body.reshape(3, n, n)))
    with contextlib.suppress(*unreadable):
        stored = read_json(beside(path, "orbitals"), ATTACHMENT_FORMAT)
        if stored["of"] == checksum(text):
            frozen, active, empty = (np.array(stored[key], float) for key in Coefficients._fields)
            integrals = replace(integrals, coefficients=Coefficients(frozen, active.reshape(len(frozen), n), empty))
            group = PointGroup(stored["names"], np.array(stored["irreps"], int).reshape(n))
            integrals = replace(integrals, point_group=group)
    return integrals
