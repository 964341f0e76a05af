"""FCIDUMP files (Knowles and Handy): a Fortran namelist, then `value i j k l` a line."""

import logging
import re

import numpy as np

from liepool.chemistry.determinants import hartree_fock_order, occupied_first
from liepool.chemistry.fcidump_header import UNRESTRICTED, Header
from liepool.chemistry.integrals import Integrals
from liepool.system.errors import InputError, quoted
from liepool.system.files import parse_number

logger = logging.getLogger(__name__)

_START = re.compile(r"^[ \t]*[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
# Fortran ignores the rest of the line that ends a namelist, and so do we unless it is an integral.
_END = re.compile(r"([&$]END\b|/)((?![ \t]*\S+([ \t,]+[0-9]+){4}).*)?|^[ \t]*[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_LARGEST_INTEGRAL = 1e9


def is_fcidump(text: str) -> bool:
    return bool(_START.search(text))


def parse_fcidump(text: str, source: str) -> Integrals:
    """The integrals, with the orbitals in the file's order."""
    return _parse(text, source)[1]


def parse_fcidump_occupied_first(text: str, source: str) -> Integrals:
    header, integrals = _parse(text, source)
    is_settled = header.says_occupied_first(integrals.alpha, integrals.beta)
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
    return header, Integrals(sum(constants, 0.0), np.nan_to_num(one_body), two_body, alpha, beta)


def format_with_reference(integrals: Integrals) -> str:
    """For our own folders. Where a reader would take another determinant as the reference, the header says ours."""
    text = format_fcidump(integrals)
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
