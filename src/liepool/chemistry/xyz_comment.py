"""What the comment of an XYZ file says. Only `Properties` is obeyed; the rest is held against the options."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from liepool.chemistry.options import MoleculeOptions
from liepool.system.errors import InputError, quoted

_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")
_VALUE = r"""\s*[=:]?\s*["']?([+-]?[0-9]{1,3})(?:\.0*)?(?![0-9.])"""


class Columns(NamedTuple):
    element: int
    x: int
    count: int  # type: ignore[assignment]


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
