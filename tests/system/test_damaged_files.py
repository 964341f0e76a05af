"""Every reader, on seeded mutations of a good file: a result or a short message, and nothing else."""

import random

import pytest
from support.molecules import ROOT, integrals

import liepool
from liepool.campaign.config import load_config
from liepool.campaign.jobs import Campaign
from liepool.chemistry.fcidump import format_fcidump

# The long number once filled a message, as a name and as a key.
PIECES = [
    b"9" * 5000,
    "²٣".encode(),
    b"\xff\xfe",
    b"\0",
    b"\n",
    b"\t",
    b"",
    *b"nan 1e308 - 0 , # / &END [ } : *a ' Y".split(),
]
READERS = {
    "xyz": (liepool.load_molecule, lambda: "2\n\nLi 0.0 0.0 0.0\nH 0.0 0.0 1.3\n"),
    "fcidump": (liepool.load_molecule, lambda: format_fcidump(integrals("H2"))),
    "pool": (liepool.read_pool, lambda: "# a pool\nXYIZ\n'IIYI', X0 Y1\n"),
    "config": (lambda path: Campaign(*load_config([path])), (ROOT / "config" / "config.yaml").read_text),
}


@pytest.mark.parametrize("kind", READERS)
def test_mutations(kind, tmp_path):
    (read, good), chance, path, refused = READERS[kind], random.Random(0), tmp_path / "input", 0
    for _ in range(150):
        content = bytearray(good().encode())
        at = chance.randrange(len(content))
        content[at : at + chance.choice([0, 1, 5])] = chance.choice(PIECES)
        path.write_bytes(content)
        try:
            read(path)
        except liepool.InputError as error:
            assert str(error).startswith(str(path))
            assert len(str(error).removeprefix(str(path))) < 400
            refused += 1
    assert 20 < refused < 150
