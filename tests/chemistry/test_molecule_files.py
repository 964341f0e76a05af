import gzip
import re

import numpy as np
import pytest
from support.molecules import PUBLIC_DATA, integrals, needs_public_data

import liepool
from liepool.chemistry.fcidump import format_fcidump
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies

XYZ = "2\nlithium hydride, 1.3 Å\nLi 0.0 0.0 0.0\nH 0.0 0.0 1.3\n"


def load(tmp_path, content, name="my molecule.txt"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return liepool.load_molecule(path)


@pytest.mark.parametrize(
    "content",
    [
        *(
            XYZ.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman")
        ),
        XYZ.replace("\n", "\r\n"),
        XYZ.replace("\n", "\r"),
        XYZ.replace(" ", "\t"),
        XYZ.replace(" ", "\u00a0"),
        XYZ.lower(),
        XYZ.upper(),
        "\n\n" + XYZ + "\n\n",
        "2\n\n\n3 0 0 0\n\n1 0 0 1.3",
        "2\nLi 0 0 0\nH 0 0 1.3\n",
        "Li1 0 0 0 0.25 extra\nH2 0 0 0.13D+01 -0.25 extra\n",
        "Li 0 0 0; H 0 0 1.3",
        "2\n\nLi 0 0 0 ; metal\nH 0 0 1.3 ; hydride",
        "2\nproperties=energy,forces\nLi 0 0 0 0.0 0.0 0.1\nH 0 0 1.3 0.0 0.0 -0.1",
        '2\nProperties=species:S:1:note:S:1:pos:R:3\nLi "a b" 0 0 0\nH c 0 0 1.3',
        "2\n\nLi 0 0 0;H 0 0 1.3;\n",
        "Li;0;0;0\nH;0;0;1.3\n",
        "2\nProperties=id:I:1:forces:R:3:pos:R:3:species:S:1\n1 .1 .2 .3 0 0 0 Li\n2 .4 .5 .6 0 0 1.3 H\n",
        "2\ngdb 9\nLi 0. 0. 0. .3\nH 0. 0. 130.*^-2 -.3\n1400.1\n[LiH] [LiH]\nInChI=1S/Li.H\n",
        gzip.compress(XYZ.encode(), mtime=0),
        "2,,,\n,,,\nLi,0,0,0\nH,0,0,1.3\n",
    ],
)
def test_xyz_as_people_save_it(tmp_path, content):
    assert load(tmp_path, content).fingerprint == load(tmp_path, XYZ).fingerprint


def test_a_coordinate_equal_to_the_nuclear_charge_is_a_coordinate(tmp_path):
    with_extras = load(tmp_path, "H 0.0 0 0 0.1\nH 1.0 0 0 -0.1")
    assert with_extras.fingerprint == load(tmp_path, "H 0 0 0\nH 1 0 0").fingerprint


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\x00\x01\x02\x03\x04\x05\x06", "not a text file"),
        (XYZ.replace("2\n", "3\n"), "line 1: announces 3 atoms, but 2"),
        (XYZ + XYZ, "one geometry a file"),
        (XYZ.replace("0.0 1.3", "0.0 0.0"), "line 4: atoms 1 and 2 coincide"),
        (XYZ.replace("0.0 1.3", "0.0 NaN"), "line 4: 'NaN' is not a finite number"),
        (XYZ.replace("0.0 1.3", "0.0 1e999"), "line 4: '1e999' is not a finite number"),
        (XYZ.replace("0.0 1.3", "0.0 1e200"), "line 4: a coordinate is beyond"),
        (XYZ.replace("0.0 1.3", "0.0 1,3"), "line 4: .*decimals with a point"),
        (XYZ.replace("0.0 1.3", "0.0"), "line 4: expected an element and three"),
        (XYZ.replace("Li ", "Xx "), "line 3: 'Xx' is not an element"),
        ("Li -1 0.0 0.0 0.0\nH 0 0.0 0.0 1.3", "line 1: .*columns 2 to 4, or 3 to 5"),
        ("Li -1 0.0 0.0 0.1\nH 0.0 0.0 1.3", "line 1: .*columns 2 to 4"),
        ("Li 6.94 0 0 0\nH 2.014 0 0 1.3", "line 1: .*masses"),
        ("Li 6.94 0 0 0\nH 1.008 0 0 1.3", "line 1: .*masses"),
        ("1 3 0 0.0 0.0 0.0\n2 1 0 0.0 0.0 1.3", "line 1: .*columns 2 to 4"),
        ("Li 0 0 0 H 0 0 1.3", "line 1: 'H' may begin a second atom"),
        (XYZ + "He 0 0\n", "announces 2 atoms, but 3"),
        (XYZ.replace("lithium", "Properties=species:S:1:pos:R:3:q:R:1"), "line 3: has 4 columns, but .* 5"),
        (XYZ.replace("lithium", "Properties=species:S:1:forces:R:3"), "line 2: .*needs species:S:1 and pos:R:3"),
        ("Li 3.0 0 0 0\nH 1.0 0 0 1.3", "line 1: .*nuclear charge"),
        ("".join(f"H 0 0 {k}\n" for k in range(1002)), "between 1 and 1000"),
        ("".join(f"H 0 0 {k}\n" for k in range(102)), "above the limit of 100"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_xyz_is_refused_with_place_and_cause(tmp_path, content, message):
    with pytest.raises(liepool.InputError, match=f"my molecule.txt.*{message}"):
        load(tmp_path, content)


@pytest.fixture(scope="module")
def fcidump():
    return format_fcidump(integrals("LiH"))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").replace("  ", "\t"),
        lambda text: text.lower(),
        lambda text: text.replace("&END", "&END of the header"),
        lambda text: text.replace("&END", "/ 6 orbitals"),
        lambda text: text.replace("&END\n", "/"),
        lambda text: re.sub(r"e([+-])", r"D\1", text),
        lambda text: "! a comment\n" + text.replace("&END", "/").replace("ISYM=1,", "ISYM=1 UHF=.FALSE. OTHER=2"),
        lambda text: text + text.split("\n")[4] + "\n -0.5 1 0 0 0\n",
    ],
)
def test_fcidump_as_programs_write_it_gives_the_same_numbers(tmp_path, fcidump, change):
    assert format_fcidump(load(tmp_path, change(fcidump)).integrals) == fcidump


def test_occupied_orbitals_are_found_wherever_they_stand(tmp_path):
    for name, options in (("H2O", {}), ("OH", {"spin": 1})):
        original = integrals(name, **options)
        shuffled = original.reordered(np.random.default_rng(0).permutation(original.orbitals))
        assert shuffled.hf_energy > original.hf_energy + 0.1
        assert load(tmp_path, format_fcidump(shuffled)).hf_energy == pytest.approx(original.hf_energy, abs=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("ISYM=1", "UHF=.TRUE."), "unrestricted"),
        (lambda text: text + " 0.1 7 7 1 1\n", r"line \d+: orbital 7 is beyond NORB=6.*unrestricted"),
        (lambda text: text + " 0.0 0 0 0 0\n", "unrestricted"),
        (lambda text: text + " 0.1 1 1 1 1\n", "another value"),
        (lambda text: text + " 0.7 1 2 0 0\n", "another value"),
        (lambda text: text.replace("ISYM=1", "UHF='T'"), "unrestricted"),
        (lambda text: text.replace("ISYM=1", "SYMLZ(1)=0,SYMLZ(2)=1"), "complex"),
        (lambda text: text.replace("ISYM=1", "NELEC=2"), "NELEC twice"),
        (lambda text: text.replace("ISYM=1", "SYMLZ=4*0,-1,1"), "SYMLZ.*complex"),
        (lambda text: text.replace("ISYM=1", "NPROP=2 1 1 PROPBITLEN=15"), "k-points"),
        (lambda text: gzip.compress(text.encode())[:-30], "truncated gzip"),
        (lambda text: text + " (0.1,0.2) 1 1 1 1\n", "complex"),
        (lambda text: text + " nan 1 1 0 0\n", "not a finite number"),
        (lambda text: text + " 0.1 1 0 1 0\n", "name no integral"),
        (lambda text: text.replace("NORB=6", "NORB=600"), "between 1 and 100"),
        (lambda text: text.replace("NORB=6,", ""), "whole number for NORB"),
        (lambda text: text.replace("NELEC=4", "NELEC=5"), "impossible"),
    ],
)
def test_bad_fcidump_is_refused_with_the_cause(tmp_path, fcidump, change, message):
    with pytest.raises(liepool.InputError, match=f"my molecule.txt.*{message}"):
        load(tmp_path, change(fcidump))


def test_fcidump_cut_anywhere_before_its_core_energy_is_refused(tmp_path, fcidump):
    for length in range(6, fcidump.rindex("\n", 0, -1) - 1, 37):
        with pytest.raises(liepool.InputError, match="truncated"):
            load(tmp_path, fcidump[:length])


@needs_public_data
@pytest.mark.parametrize(
    ("name", "energy"),
    [
        ("qchem_h2o_sto2g", -72.7861961913),
        ("qiskit_lih", -7.8824736254),
        ("molpro_h2", -1.1478131348),
        ("molprostyle_o2_triplet", -147.7468250746),
        ("openmolcas_h2", -1.1369704179),
        ("gci_c2_minao", -75.5507848211),
    ],
)
def test_files_from_other_programs(name, energy):
    loaded = liepool.load_molecule(PUBLIC_DATA / "fcidump" / f"{name}.fcidump")
    assert compute_energies(Molecular(loaded.integrals)).fci_energy == pytest.approx(energy, abs=1e-8)


@needs_public_data
def test_unrestricted_file_without_a_flag():
    with pytest.raises(liepool.InputError, match="unrestricted"):
        liepool.load_molecule(PUBLIC_DATA / "fcidump" / "qiskit_oh_uhf.fcidump")
