"""Molecules of up to 16 qubits, in STO-3G, that no default was chosen on."""

import math
import tempfile
from pathlib import Path

from pyscf import gto

import liepool


def line(elements, spacing):
    return "; ".join(f"{element} 0 0 {k * spacing}" for k, element in enumerate(elements.split()))


def ring(count, side, centre=None, height=0.0):
    """Hydrogens `side` apart; around a central atom, `side` is their distance from the axis."""
    radius = side if centre else side / (2 * math.sin(math.pi / count))
    turns = (2 * math.pi * k / count for k in range(count))
    atoms = [f"H {radius * math.cos(turn):.12f} {radius * math.sin(turn):.12f} {height}" for turn in turns]
    return "; ".join([f"{centre} 0 0 0", *atoms] if centre else atoms)


def bent(centre, first, degrees, second=None, ends="H"):
    x, z = math.sin(math.radians(degrees / 2)), math.cos(math.radians(degrees / 2))
    second = second or first
    return f"{centre} 0 0 0; {ends} {first * x} 0 {first * z}; {ends} {-second * x} 0 {second * z}"


# name: atoms, charge, spin (2S), and the frozen core or the active space
GEOMETRIES = {
    "OH radical": (line("O H", 0.97), 0, 1, 0),
    "CH radical": (line("C H", 1.12), 0, 1, 0),
    "BeH radical": (line("Be H", 1.34), 0, 1, 0),
    "NH2 radical": (bent("N", 1.02, 103), 0, 1, 1),
    "CH3 radical": (ring(3, 1.08, "C"), 0, 1, 1),
    "CN radical": (line("C N", 1.17), 0, 1, (7, 7)),
    "NO radical": (line("N O", 1.15), 0, 1, 2),
    "H5 chain": (line("H H H H H", 1.3), 0, 1, 0),
    "HeH+": (line("He H", 0.77), 1, 0, 0),
    "H3+": (ring(3, 0.87), 1, 0, 0),
    "OH-": (line("O H", 0.96), -1, 0, 0),
    "CH+": (line("C H", 1.13), 1, 0, 0),
    "H2O+": (bent("O", 1.0, 110), 1, 1, 1),
    "NH2-": (bent("N", 1.03, 102), -1, 0, 1),
    "LiH+": (line("Li H", 2.2), 1, 1, 0),
    "N2+": (line("N N", 1.12), 1, 1, (7, 7)),
    "CH2 triplet": (bent("C", 1.08, 134), 0, 2, 1),
    "NH triplet": (line("N H", 1.04), 0, 2, 0),
    "O2 triplet": (line("O O", 1.21), 0, 2, 2),
    "B2 triplet": (line("B B", 1.59), 0, 2, 2),
    "LiH triplet": (line("Li H", 2.0), 0, 2, 0),
    "H2O triplet": (bent("O", 1.1, 105), 0, 2, 1),
    "CH2 singlet": (bent("C", 1.11, 102), 0, 0, 1),
    "CH2 singlet, wide and skew": (bent("C", 1.05, 165, 1.15), 0, 0, 1),
    "NH singlet": (line("N H", 1.04), 0, 0, 0),
    "OH+ singlet": (line("O H", 1.03), 1, 0, 0),
    "NH2+ singlet": (bent("N", 1.05, 140), 1, 0, 1),
    "B2 singlet": (line("B B", 1.59), 0, 0, 2),
    "Be atom": ("Be 0 0 0", 0, 0, 0),
    "B atom": ("B 0 0 0", 0, 1, 0),
    "C atom, triplet": ("C 0 0 0", 0, 2, 0),
    "C atom, singlet": ("C 0 0 0", 0, 0, 0),
    "O atom, singlet": ("O 0 0 0", 0, 0, 0),
    "P atom, doublet": ("P 0 0 0", 0, 1, 5),
    "H3 ring": (ring(3, 1.1), 0, 1, 0),
    "H4 ring": (ring(4, 1.6), 0, 0, 0),
    "H4 ring, triplet": (ring(4, 1.0), 0, 2, 0),
    "H5 ring": (ring(5, 1.2), 0, 1, 0),
    "H5+ ring": (ring(5, 1.0), 1, 0, 0),
    "H6 ring": (ring(6, 1.4), 0, 0, 0),
    "HF at 2.2 Å": (line("F H", 2.2), 0, 0, 0),
    "BH at 2.5 Å": (line("B H", 2.5), 0, 0, 0),
    "OH at 2.0 Å": (line("O H", 2.0), 0, 1, 0),
    "F2 at 2.2 Å": (line("F F", 2.2), 0, 0, 2),
    "CO at 1.8 Å": (line("C O", 1.8), 0, 0, (6, 6)),
    "BeH2, bent insertion": (bent("Be", 1.6, 50), 0, 0, 1),
    "ScH, 4 in 7": (line("Sc H", 1.78), 0, 0, (4, 7)),
    "TiO triplet, 2 in 6": (line("Ti O", 1.62), 0, 2, (2, 6)),
    "Fe2+ quintet, 6 in 6": ("Fe 0 0 0", 2, 4, (6, 6)),
}
HUBBARD = {"Hubbard ring of 4, U = 4": (4, 4.0), "Hubbard ring of 6, U = 2": (6, 2.0)}
NAMES = [*GEOMETRIES, *HUBBARD]


def load(name):
    if name in HUBBARD:
        return hubbard_ring(*HUBBARD[name])
    atoms, charge, spin, space = GEOMETRIES[name]
    options = {"active": space} if isinstance(space, tuple) else {"frozen_core": space}
    return liepool.load_molecule(gto.M(atom=atoms, charge=charge, spin=spin, verbose=0), **options)


def hubbard_ring(sites, repulsion):
    lines = [f"&FCI NORB={sites},NELEC={sites},MS2=0 &END"]
    lines += [f"{repulsion} {p} {p} {p} {p}" for p in range(1, sites + 1)]
    lines += [f"-1.0 {p} {p % sites + 1} 0 0" for p in range(1, sites + 1)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hubbard.fcidump")
        path.write_text("\n".join([*lines, "0.0 0 0 0 0\n"]))
        return liepool.load_molecule(path)
