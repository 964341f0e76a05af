"""XYZ files: the atom count, a comment, then an element and three coordinates a line.

Of the comment only `Properties` is obeyed; the rest is held against the options.
"""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.chemistry.options import MoleculeOptions
from liepool.system.errors import InputError, concerning, quoted
from liepool.system.files import is_number, parse_number

logger = logging.getLogger(__name__)

Atom = tuple[str, tuple[float, float, float]]

MAX_ATOMS = 1000
CLOSEST_APPROACH = 0.05
FURTHEST_COORDINATE = 1e5
BOHR = 0.52917721092  # In Ångström, as PySCF has it.
ELEMENTS = re.findall(
    "[A-Z][a-z]?",
    "HHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSbTeIXe"
    "CsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRn",
)
_BEGINS_LIKE_AN_ATOM = re.compile(r"[0-9]+$|[A-Za-z]\w{0,3}[\s,;]+[-+.0-9]")
_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")
_VALUE = r"""\s*[=:]?\s*["']?([+-]?[0-9]{1,3})(?:\.0*)?(?![0-9.])"""


class Columns(NamedTuple):
    element: int
    x: int
    count: int  # type: ignore[assignment]


class Line(NamedTuple):
    place: str
    text: str


def parse_xyz(text: str, source: str, options: MoleculeOptions) -> tuple[Atom, ...]:
    """Atoms in Ångström. The count and the comment may be left out."""
    lines = [Line(f"{source}, line {n}", line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    start = next((n for n, line in enumerate(lines) if line.text and line.text[0] != "#"), None)
    if start is None:
        raise InputError(f"{source}: is empty")
    header = re.fullmatch(r"([0-9]{1,9})[\s,;]*(#.*)?", lines[start].text)
    remarks = [line for line in lines if "#" in line.text]
    if header:
        comment = lines[start + 1] if start + 1 < len(lines) else Line("", "")
        body = _counted(int(header[1]), lines[start], comment, _atom_lines(lines[start + 2 :]))
        places = {line.place for line in [*body, *remarks]}
        remarks += [line for line in lines[start + 1 :] if line.text and line.place not in places]
    else:
        body = _atom_lines(lines[start:])
    columns = None
    for remark in remarks:
        for warning in contradictions(remark.text.split("#")[-1] if remark in body else remark.text, options):
            logger.warning(f"{remark.place}: {warning}")
        with concerning(remark.place):
            columns = columns or declared_columns(remark.text)
    return parse_atoms([_declared(line, columns) for line in body] if columns else body, source, options.unit)


def parse_atoms(lines: Sequence[Line], source: str, unit: str | None = None) -> tuple[Atom, ...]:
    """In Ångström, from one line an atom."""
    if not 1 <= len(lines) <= MAX_ATOMS:
        raise InputError(f"{source}: has {len(lines)} atoms; it must have between 1 and {MAX_ATOMS}")
    atoms = [_atom(line) for line in lines]
    _check_extra_columns(lines, [element for element, _ in atoms])
    scale = BOHR if unit == "bohr" else 1.0
    positions = scale * np.array([position for _, position in atoms])
    for i, j in _coinciding(positions):
        distance = np.linalg.norm(positions[i] - positions[j])
        raise InputError(f"{lines[j].place}: atoms {i + 1} and {j + 1} coincide ({distance:.3f} Å apart)")
    return tuple((element, tuple(position)) for (element, _), position in zip(atoms, positions.tolist(), strict=True))


def format_xyz(atoms: Sequence[Atom]) -> str:
    return f"{len(atoms)}\n\n" + "".join(f"{element} {x!r} {y!r} {z!r}\n" for element, (x, y, z) in atoms)


def _atom_lines(lines: Sequence[Line]) -> list[Line]:
    """Without blank lines and comments, and with PySCF's `O 0 0 0; H 0 0 1` as a line an atom."""
    found = []
    for line in lines:
        if line.text.strip(" \t,;") and line.text[0] != "#":
            parts = [Line(line.place, part.strip()) for part in line.text.split("#")[0].split(";") if part.strip()]
            if len(parts) > 1 and _is_atom(parts[0]):  # What follows a semicolon may also be a remark.
                found += [part for part in parts if _is_atom(part) or _BEGINS_LIKE_AN_ATOM.match(part.text)]
            else:
                found.append(line)
    return found


def _counted(count: int, header: Line, comment: Line, body: list[Line]) -> list[Line]:
    in_comment = _atom_lines([comment])
    comment_is_atoms = bool(in_comment) and all(map(_is_atom, in_comment))
    if comment_is_atoms and count == len(in_comment) + len(body):
        return in_comment + body
    # Some collections, such as QM9, end a file with frequencies and names.
    trailer = [line for line in body[count:] if not _is_atom(line) and not _BEGINS_LIKE_AN_ATOM.match(line.text)]
    is_second_frame = any(line.text == header.text for line in body)
    if not count or len(body) - len(trailer) != count or is_second_frame:
        several = "; keep one geometry a file" if is_second_frame else ""
        raise InputError(f"{header.place}: announces {count} atoms, but {len(body)} lines follow the comment{several}")
    if comment_is_atoms:
        logger.warning(f"{comment.place}: is taken as the comment; if it is an atom, correct the count above it")
    return body[:count]


def _declared(line: Line, columns: Columns) -> Line:
    words = _words(re.sub(r'"[^"]*\s[^"]*"', "text", line.text))
    if len(words) != columns.count:
        raise InputError(f"{line.place}: has {len(words)} columns, but Properties declares {columns.count}")
    return Line(line.place, " ".join([words[columns.element], *words[columns.x : columns.x + 3]]))


def _check_extra_columns(lines: Sequence[Line], elements: Sequence[str]) -> None:
    """Numbers after the coordinates are ignored, but some programs put flags, charges or masses before them."""
    rows = [list(itertools.takewhile(is_number, _words(line.text)[1:])) for line in lines]
    wide = [k for k, row in enumerate(rows) if len(row) in (4, 5)]  # Six numbers are coordinates and a vector.
    if not wide or len(rows) == 1:
        return
    place, both = lines[wide[0]].place, "the coordinates may be columns 2 to 4, or 3 to 5"
    way_out = "keep only the coordinates, or declare the columns with Properties= in the comment"
    shifted = [row[-3:] if k in wide else row[:3] for k, row in enumerate(rows)]
    if len(_coinciding(np.array([[parse_number(word, place) for word in row] for row in shifted]))):
        return  # The other reading is no molecule.
    first = np.array([parse_number(rows[k][0], place) for k in wide])
    charges = np.array([ELEMENTS.index(elements[k]) + 1 for k in wide])
    if len(wide) == len(rows) and (first == charges).all():
        raise InputError(f"{place}: the second column seems to be the nuclear charge, so {both}; {way_out}")
    is_mass = np.where(
        charges == 1, abs(first[:, None] - [1, 2, 3]).min(axis=1) < 0.02, abs(first / charges - 2.25) < 0.4
    )
    are_whole = all(re.fullmatch(r"[+-]?[0-9]+", rows[k][0]) for k in wide)
    has_decimals = all("." in word for k in wide for word in shifted[k])
    if (len(wide) == len(rows) and is_mass.all()) or (are_whole and has_decimals):
        raise InputError(f"{place}: the second column seems to hold flags, numbers or masses, so {both}; {way_out}")
    if are_whole:
        logger.warning(f"{place}: {both}; the first is taken. To be sure, {way_out}")


def _coinciding(positions: np.ndarray) -> np.ndarray:
    return np.argwhere(np.triu(np.linalg.norm(positions[:, None] - positions, axis=2) < CLOSEST_APPROACH, 1))


def _words(text: str) -> list[str]:
    text = text.split("#")[0]
    words = [word.strip(",;\"'") for word in text.split()]
    if len(words) < 4:
        words = [word.strip(" \t\"'") for word in text.split(";" if ";" in text else ",")]
    while words and not words[-1]:
        words.pop()
    return words


def _atom(line: Line) -> Atom:
    place, words = line.place, _words(line.text)
    if len(words) < 4:
        raise InputError(f"{place}: expected an element and three coordinates, not {quoted(line.text)}")
    element = _element(words[0], place)
    x, y, z = (parse_number(word, place) for word in words[1:4])
    if max(abs(x), abs(y), abs(z)) > FURTHEST_COORDINATE:
        raise InputError(f"{place}: a coordinate is beyond {FURTHEST_COORDINATE:,.0f} Å")
    for k in range(4, len(words) - 3):
        if words[k].rstrip("0123456789").capitalize() in ELEMENTS and all(map(is_number, words[k + 1 : k + 4])):
            raise InputError(
                f"{place}: {quoted(words[k])} may begin a second atom or be a label; put each atom on its own line"
            )
    return element, (x, y, z)


def _is_atom(line: Line) -> bool:
    try:
        _atom(line)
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


def declared_columns(comment: str) -> Columns | None:
    """From extended XYZ's `Properties=species:S:1:pos:R:3`, a name, a type and a width for each field."""
    declared = re.search(r"""\bproperties\s*=\s*["']?([^\s"']*)""", comment, re.IGNORECASE)
    if not declared or ":" not in declared[1]:
        return None
    starts, count = {}, 0
    for name, width in re.findall(r"([^:]+):[SRIL]:([0-9]{1,4})(?::|$)", declared[1], re.IGNORECASE):
        starts[name.lower(), int(width)], count = count, count + int(width)
    element = next((starts[name, 1] for name in ("species", "symbols", "z", "numbers") if (name, 1) in starts), None)
    x = next((starts[name, 3] for name in ("pos", "positions") if (name, 3) in starts), None)
    if element is None or x is None:
        raise InputError(f"Properties={quoted(declared[1])} needs species:S:1 and pos:R:3")
    return Columns(element, x, count)


def contradictions(comment: str, options: MoleculeOptions) -> Iterator[str]:
    """A warning for each thing that the comment says and the options do not."""
    text = comment.lower().lstrip("# ")
    if re.search(
        r"\bbohrs?\b|\batomic units\b|\b(units?|(coord\w*|geometry)( in)?)\W+a\.?u\b|(^|\()a\.?u\.?(\)|$)", text
    ):
        if options.unit is None:
            yield "the comment speaks of bohr, but Ångström is used; give --unit bohr if it is right"
    elif options.unit == "bohr" and re.search(r"\b(angstr|ångstr|å\b)", text):
        yield "the comment speaks of Ångström, but --unit bohr was given"

    charge, multiplicity = _charge_and_multiplicity(text)
    if charge is not None and charge != (options.charge or 0):
        yield (
            f"the comment says charge {charge}, but {options.charge or 0} is used; "
            f"give --charge {charge} if it is right"
        )
    if multiplicity and multiplicity - 1 != (options.spin or 0):
        yield (
            f"the comment says multiplicity {multiplicity}, but {(options.spin or 0) + 1} is used; "
            f"give --spin {multiplicity - 1} if it is right"
        )
    periodic = re.search(r"""\bpbc\s*=\s*["'\[]?([\w\s,]*)""", text)
    if re.search(r"\bt(rue)?\b", periodic[1]) if periodic else re.search(r"\blattice\s*=", text):
        yield "the comment describes a periodic cell, but the atoms are taken as one molecule in empty space"


def _charge_and_multiplicity(text: str) -> tuple[int | None, int | None]:
    if pair := re.fullmatch(
        r"([+-]?[0-9])[\s,;]+([1-9])(?:[\s,;]+(?:[a-z].*)?)?", text
    ):  # As in Gaussian's and Psi4's input.
        return int(pair[1]), int(pair[2])
    charge = re.search(rf"(?<![a-z])(?:charge|chrg){_VALUE}", text)
    stated = re.search(rf"(?<![a-z])mult(?:iplicity)?{_VALUE}", text)
    unpaired = re.search(rf"(?<![a-z_])(?:spin|uhf|unpaired){_VALUE}", text)
    named = [k for k, name in enumerate(_MULTIPLICITIES, 1) if re.search(rf"\b{name}\b", text)]
    multiplicities = [int(stated[1])] if stated else [int(unpaired[1]) + 1] if unpaired else named
    return int(charge[1]) if charge else None, multiplicities[0] if len(multiplicities) == 1 else None
