"""XYZ files: the atom count, a comment, then an element and three coordinates in Ångström a line."""

import re
from collections.abc import Sequence

import numpy as np

from liepool.system.errors import InputError, quoted
from liepool.system.files import parse_number

Atom = tuple[str, tuple[float, float, float]]

MAX_ATOMS = 1000
CLOSEST_APPROACH = 0.05
FURTHEST_COORDINATE = 1e5
ELEMENTS = re.findall(
    "[A-Z][a-z]?",
    "HHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSbTeIXe"
    "CsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRn",
)


def parse_xyz(text: str, source: str) -> tuple[Atom, ...]:
    """The count and the comment may be left out."""
    lines = [(f"{source}, line {n}", line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    start = next((n for n, (_, line) in enumerate(lines) if line and line[0] != "#"), None)
    if start is None:
        raise InputError(f"{source}: is empty")
    place, first = lines[start]
    header = re.fullmatch(r"([0-9]{1,9})[\s,;]*(#.*)?", first)
    body = [(p, line) for p, line in lines[start + 2 * bool(header) :] if line.strip(" \t,;") and line[0] != "#"]
    if header and int(header[1]) != len(body):
        count, comment = int(header[1]), lines[start + 1 : start + 2]
        if count != len(body) + 1 or not comment or not _is_atom(comment[0][1]):
            several = "; keep one geometry a file" if any(line == first for _, line in body) else ""
            raise InputError(f"{place}: announces {count} atoms, but {len(body)} lines follow the comment{several}")
        body = comment + body
    return parse_atoms(body, source)


def parse_atoms(lines: Sequence[tuple[str, str]], source: str) -> tuple[Atom, ...]:
    """Atoms from (place, text) pairs."""
    if not 1 <= len(lines) <= MAX_ATOMS:
        raise InputError(f"{source}: has {len(lines)} atoms; it must have between 1 and {MAX_ATOMS}")
    atoms = tuple(_atom(line, place) for place, line in lines)
    charged = (rf"\S+\s+{ELEMENTS.index(element) + 1}(\.0)?(\s+\S+){{3}}\s*" for element, _ in atoms)
    if all(re.fullmatch(pattern, line) for pattern, (_, line) in zip(charged, lines, strict=True)):
        raise InputError(f"{lines[0][0]}: the second column seems to be the nuclear charge; keep only the coordinates")
    positions = np.array([position for _, position in atoms])
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    for i, j in np.argwhere(np.triu(distances < CLOSEST_APPROACH, 1)):
        raise InputError(f"{lines[j][0]}: atoms {i + 1} and {j + 1} coincide ({distances[i, j]:.3f} Å apart)")
    return atoms


def format_xyz(atoms: Sequence[Atom]) -> str:
    return f"{len(atoms)}\n\n" + "".join(f"{element} {x!r} {y!r} {z!r}\n" for element, (x, y, z) in atoms)


def _atom(line: str, place: str) -> Atom:
    words = [word.strip(",;\"'") for word in line.split("#")[0].split()]
    if len(words) < 4:
        words = [word.strip(" \t\"'") for word in line.split(";" if ";" in line else ",")]
    if len(words) < 4:
        raise InputError(f"{place}: expected an element and three coordinates, not {quoted(line)}")
    element = _element(words[0], place)
    x, y, z = (parse_number(word, place) for word in words[1:4])
    if max(abs(x), abs(y), abs(z)) > FURTHEST_COORDINATE:
        raise InputError(f"{place}: a coordinate is beyond {FURTHEST_COORDINATE:,.0f} Å")
    return element, (x, y, z)


def _is_atom(line: str) -> bool:
    try:
        _atom(line, "")
    except InputError:
        return False
    return True


def _element(word: str, place: str) -> str:
    """From `O`, `o`, `8` or a label such as `O1`."""
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", word) and 1 <= float(word) <= len(ELEMENTS):
        return ELEMENTS[int(float(word)) - 1]
    symbol = word.rstrip("0123456789").capitalize()
    if symbol not in ELEMENTS:
        raise InputError(f"{place}: {quoted(word)} is not an element from H to Rn")
    return symbol
