"""The molecules that the tests share."""

import functools
import math
import random
import tempfile
from pathlib import Path

import pytest

import liepool
from liepool.pools.blocks import families
from liepool.pools.target import Target
from liepool.problems.molecular import Molecular
from liepool.simulators.choice import simulator_for

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
PUBLIC_DATA = ROOT.parent / "shared" / "data"
needs_public_data = pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="other people's files are not here")


def chain(elements, spacing):
    return [(element, 0, 0, k * spacing) for k, element in enumerate(elements)]


_HALF = math.radians(104.52 / 2)
ATOMS = {
    "H": chain("H", 0),
    "H2": chain("HH", 0.74),
    "H3": chain("HHH", 1.0),
    "H4": chain("HHHH", 1.5),
    "H4 short": chain("HHHH", 1.0),
    "H4 stretched": chain("HHHH", 2.5),
    "H4 square": [("H", x, y, 0) for x in (0, 1.2) for y in (0, 1.2)],
    "H4 skew": [("H", 0, 0, 0), ("H", 0.9, 0.1, 0), ("H", 0.3, 1.4, 0.2), ("H", 1.2, 1.1, 1.3)],
    "H6": chain("H" * 6, 3.0),
    "H6 short": chain("H" * 6, 1.5),
    "H8": chain("H" * 8, 0.8),
    "H10": chain("H" * 10, 0.8),
    "LiH": chain(["Li", "H"], 1.3),
    "BeH2 bent": [("Be", 0, 0, 0), ("H", 0, 1.3, 0.3), ("H", 0, -1.4, 0.4)],
    "OH": chain("OH", 0.97),
    "N2": chain("NN", 1.1),
    "H2O": [("O", 0, 0, 0), *(("H", s * 0.9572 * math.sin(_HALF), 0, 0.9572 * math.cos(_HALF)) for s in (1, -1))],
}


def write_xyz(folder, name):
    path = Path(folder) / f"{name}.xyz"
    path.write_text(f"{len(ATOMS[name])}\n{name}\n" + "".join("{} {} {} {}\n".format(*atom) for atom in ATOMS[name]))
    return path


@functools.cache
def molecule(name, **options):
    with tempfile.TemporaryDirectory() as folder:
        return liepool.load_molecule(write_xyz(folder, name), **options)


def integrals(name, **options):
    return molecule(name, **options).integrals


def some_blocks(found, count):
    """Seeded, with every kind of chain and shape."""
    chance, kinds = random.Random(0), families(Target(found.qubits, tuple(found.symmetries)))
    return [
        kind.block(*map(chance.randrange, (len(kind.flips), 1 << len(kind.chains[0]), len(kind.shapes))))
        for kind in chance.choices(kinds, k=count)
    ]


def assemble(integrals, generators, *arguments, **options):
    """The simulator of a molecule's integrals."""
    return simulator_for(Molecular(integrals), generators, *arguments, **options)
