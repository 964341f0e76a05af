"""FCIDUMP files (Knowles and Handy): a Fortran namelist, then `value i j k l` a line."""

import re

import numpy as np

from liepool.chemistry.integrals import MAX_ORBITALS, Integrals
from liepool.system.errors import InputError, quoted
from liepool.system.files import parse_number

_START = re.compile(r"^[ \t]*[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"[&$]END\b|/[ \t]*$|^[ \t]*[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_UNRESTRICTED = "liepool needs spin-restricted (RHF or ROHF) integrals"
_LARGEST_INTEGRAL = 1e9


def is_fcidump(text: str) -> bool:
    return bool(_START.search(text))


def parse_fcidump(text: str, source: str) -> Integrals:
    """The integrals, with the orbitals in the file's order."""
    text = re.sub(r"[!#].*", "", text)
    start = _START.search(text)
    end = start and _END.search(text, start.end())
    if not start or not end:
        raise InputError(f"{source}: the &FCI header never ends (with &END or /); the file may be truncated")
    n, electrons, spin = _header(text[start.end() : end.start()], source)

    one_body, pairs = np.zeros((n, n)), np.full((n * (n + 1) // 2,) * 2, np.nan)
    pair = _pair_index(n)
    pair_of, constants, last_is_two_body, any_one_body = pair.tolist(), [], False, False
    for number, line in enumerate(text[end.end() :].split("\n"), text.count("\n", 0, end.end()) + 1):
        if not line.strip():
            continue
        place = f"{source}, line {number}"
        value, (i, j, k, m) = _entry(line, n, place)
        last_is_two_body = bool(i and j and k and m)
        if last_is_two_body:
            at = pair_of[i - 1][j - 1], pair_of[k - 1][m - 1]
            if abs(pairs[at] - value) > 1e-6:
                raise InputError(
                    f"{place}: ({i} {j}|{k} {m}) was already given another value, so the integrals are "
                    f"unrestricted, complex or not in chemists' order; {_UNRESTRICTED}"
                )
            pairs[at] = pairs[at[::-1]] = value
        elif i and j and not (k or m):
            one_body[i - 1, j - 1] = one_body[j - 1, i - 1] = value
            any_one_body = True
        elif not (i or j or k or m):
            constants.append(value)
        elif j or k or m:  # `i 0 0 0` is an orbital energy, which we work out ourselves.
            raise InputError(f"{place}: the indices {i} {j} {k} {m} name no integral")
    if not constants or not any_one_body:
        missing = "one-electron integrals" if not any_one_body else "core energy (a line `value 0 0 0 0`)"
        raise InputError(f"{source}: has no {missing}; the file may be truncated")
    if len(constants) > 1:
        raise InputError(f"{source}: has {len(constants)} lines `0 0 0 0`, as unrestricted files do; {_UNRESTRICTED}")
    if last_is_two_body and np.isnan(pairs[pair[-1, -1], pair[-1, -1]]):
        raise InputError(f"{source}: ends before the integrals of orbital {n}; the file may be truncated")
    # Checked last: unrestricted files have odd headers too, and their body names the real cause.
    alpha, beta = (electrons + spin) // 2, (electrons - spin) // 2
    if (electrons + spin) % 2 or beta < 0 or not 1 <= alpha <= n:
        raise InputError(f"{source}: the header's NELEC={electrons} and MS2={spin} are impossible in {n} orbitals")
    two_body = np.nan_to_num(pairs)[pair[:, :, None, None], pair]
    return Integrals(constants[0], one_body, two_body, alpha, beta)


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


def _header(namelist: str, source: str) -> tuple[int, int, int]:
    keys = dict(re.findall(r"\b([A-Z]\w*)\s*=\s*([^\s,]*)", namelist.upper()))
    for flag in ("UHF", "IUHF", "TREL"):
        if re.match(r"\.?T|[1-9]", keys.get(flag, "")):
            raise InputError(f"{source}: the header says {flag}={keys[flag]}, so it is unrestricted; {_UNRESTRICTED}")

    def whole_number(key: str) -> int:
        if not re.fullmatch(r"[+-]?[0-9]{1,9}", keys.get(key, "")):
            raise InputError(f"{source}: the header needs a whole number for {key}")
        return int(keys[key])

    n, electrons = whole_number("NORB"), whole_number("NELEC")
    spin = abs(whole_number("MS2")) if "MS2" in keys else electrons % 2
    if not 1 <= n <= MAX_ORBITALS:
        raise InputError(f"{source}: the header says NORB={n}; it must be between 1 and {MAX_ORBITALS}")
    return n, electrons, spin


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
        why = f", as in a file of unrestricted spin orbitals; {_UNRESTRICTED}" if max(indices) <= 2 * orbitals else ""
        raise InputError(f"{place}: orbital {max(indices)} is beyond NORB={orbitals}{why}")
    value = parse_number(words[0], place)
    if abs(value) > _LARGEST_INTEGRAL:
        raise InputError(f"{place}: {words[0]} Ha is beyond the limit of {_LARGEST_INTEGRAL:.0e}")
    return value, indices


def _pair_index(n: int) -> np.ndarray:
    index = np.zeros((n, n), int)
    index[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
    return np.maximum(index, index.T)
