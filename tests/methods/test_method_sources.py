"""Which edits outdate the runs of a user's method."""

import pytest
from support.molecules import molecule

import liepool
from liepool.methods.user.objects import fingerprints_of
from liepool.methods.user.options import parse_value
from liepool.methods.user.source import MethodSource

FILES = {
    "mine.py": """\
import liepool
import tables
from helpers import angle

STRINGS = ["YXXX"]
STRINGS.append("XYXX")
UNUSED = 1


def scaled(value):
    if value:
        value *= 2
    return value


def configure(value):
    global SHIFT
    SHIFT = value


configure(0.0)
SIGN = 1
RULES = {}
__import__("importlib").import_module("late")


@lambda rule: RULES.setdefault("only", rule)
def registered():
    return 0.000


def first(meter, *, more=0.0):
    yield STRINGS, [scaled(angle()), SIGN * tables.SECOND + SHIFT + more]


def second(meter):
    yield ["XXYX"], [0.4]


if __name__ == "__main__":
    liepool.run("h2.xyz", first, target_error=1e-3)
""",
    "helpers.py": "def angle():\n    return 0.01\n\n\ndef other():\n    return 5\n",
    "plugin.py": "",
    "late.py": "A = 7",
    "tables.py": "SECOND = 0.03\n",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    ("file", "old", "new", "outdates"),
    [
        ("mine.py", "+ SHIFT", "- SHIFT", True),
        ("mine.py", "configure(0.0)", "configure(0.1)", True),
        ("mine.py", "*= 2", "*= 3", True),
        ("mine.py", "    return value", "        return value", True),
        ("mine.py", '["YXXX"]', '["XXXY"]', True),
        ("mine.py", '"XYXX"', '"XXXY"', True),
        ("mine.py", "return 0.000", "return 0.001", True),
        ("mine.py", "SIGN = 1", "SIGN = 1; tables.SECOND = 0.5", True),
        ("mine.py", "SIGN = 1", "SIGN = 1; import plugin", True),
        ("late.py", "7", "8", True),
        ("helpers.py", "0.01", "0.02", True),
        ("tables.py", "0.03", "0.04", True),
        ("mine.py", "0.4", "0.5", False),
        ("mine.py", "UNUSED = 1", "import os\n# A remark.", False),
        ("mine.py", "1e-3", "1e-4, extend=True", False),
        ("mine.py", "\n", "  \r\n\r\n", False),
        ("helpers.py", "5", "6", False),
    ],
)
def test_an_edit_outdates_the_method_that_it_reaches(folder, file, old, new, outdates):
    before = MethodSource("mine.py:first").fingerprint
    (folder / file).write_text(FILES[file].replace(old, new), newline="")
    assert (MethodSource("mine.py:first").fingerprint != before) == outdates
    assert MethodSource("mine:first").fingerprint == MethodSource(f"{folder}/mine.py:first").fingerprint


@pytest.mark.parametrize("method", ["mine.py:first", "mine:first"])
def test_the_code_that_runs_is_the_code_that_was_fingerprinted(folder, method):
    before = liepool.run(molecule("H2"), method, "run").ansatz
    (folder / "helpers.py").write_text(FILES["helpers.py"].replace("0.01", "0.02"))
    with pytest.raises(liepool.InputError, match="another source of the method"):
        liepool.run(molecule("H2"), method, "run")
    after = liepool.run(molecule("H2"), method, "run", replace=True)
    assert (before[0][1], after.ansatz[0][1]) == (0.02, 0.04)


def test_a_name_that_is_looked_up_at_run_time_brings_the_whole_file(folder):
    prints = set()
    for angle in (0.1, 0.2):
        text = f"def a(): return {angle}\ndef m(meter): yield ['YXXX'], [globals()['a']()]"
        (folder / "m.py").write_text(text)
        prints.add(MethodSource("m.py:m").fingerprint)
    assert len(prints) == 2


def test_a_module_that_only_running_shows_draws_a_warning(folder, caplog):
    (folder / "lib").mkdir()
    (folder / "lib" / "far.py").write_text("A = 0.1")
    (folder / "m.py").write_text(
        "import sys; sys.path.append('lib'); import far\ndef m(meter): yield ['YXXX'], [far.A]"
    )
    liepool.run(molecule("H2"), "mine.py:first")
    assert "outdates no run" not in caplog.text
    liepool.run(molecule("H2"), "m.py:m")
    assert "far.py: no import statement finds it" in caplog.text


def test_two_methods_each_get_their_own_helpers(folder):
    (folder / "other").mkdir()
    for name, text in FILES.items():
        (folder / "other" / name).write_text(text.replace("0.01", "0.05"))
    runs = [liepool.run(molecule("H2"), f"{place}mine.py:first") for place in ("", "other/", "")]
    assert [run.ansatz[0][1] for run in runs] == [0.02, 0.1, 0.02]


CELLS = [
    "A = X\ndef a(): return A",
    "C = {'a': [X]}\ndef a(): return C['a'][0]",
    "import numpy as np\nC = np.array([X])\ndef a(): return C[0]",
    "import numpy as np\nC = np.float32(X)\ndef a(): return C",
    "import types\nC = types.SimpleNamespace(a=X)\ndef a(): return C.a",
    "import math\nf = math.sin if X < 0.2 else math.cos\ndef a(): return f(1)",
    "import dataclasses\n@dataclasses.dataclass\nclass K:\n    a: float\nC = K(X)\ndef a(): return C.a",
    "class K:\n    @staticmethod\n    def a(): return X\ndef a(): return K.a()",
    "class K:\n    @property\n    def a(self): return X\ndef a(): return K().a",
    "import functools\n@functools.lru_cache\ndef a(): return X",
    "import functools\na = functools.partial(lambda x, f: f(x), X, f=lambda x: x)",
    "def make(x): return lambda: x\na = make(X)",
    "def b(): return X\ndef a(): return globals()['b']()",
    "import tables\ntables.SECOND = X\ndef a(): return tables.SECOND",
    "import tables\ntables.SECOND = X\ndef a(): return getattr(tables, 'SEC' + 'ond'.upper())",
    "open('late.py', 'w').write('A = X')\ndef a():\n    import late\n    return late.A",
    "import liepool\nP = [liepool.excitation(4, [0], [2 if X < 0.2 else 3])]\ndef a(): return P",
]


@pytest.mark.parametrize("cell", CELLS)
def test_a_function_from_a_notebook_is_known_by_all_that_it_refers_to(cell, folder):
    def fingerprints(value):
        space = {"__name__": "__main__"}
        exec(cell.replace("X", value) + "\ndef m(meter): yield ['YXXX'], [a()]", space)
        return fingerprints_of(space["m"])

    assert fingerprints("0.1") == fingerprints("0.1") != fingerprints("0.3")


def test_its_own_notes_are_no_edit_and_an_unfinished_run_takes_new_values(tmp_path):
    notes, knobs = [], {"angle": 0.1, "fails": True}

    def method(meter):
        notes.append(meter.energy(["YXXX"], [knobs["angle"]]))
        if knobs["fails"]:
            raise OSError
        yield ["YXXX"], [knobs["angle"]]

    with pytest.raises(OSError):
        liepool.run(molecule("H2"), method, tmp_path)
    knobs.update(angle=0.2, fails=False)
    run = liepool.run(molecule("H2"), method, tmp_path)
    assert (run.energy, run.ansatz[0][1]) == (pytest.approx(notes[1]), 0.2)
    assert (liepool.run(molecule("H2"), method, tmp_path), len(notes)) == (run, 2)
    knobs["angle"] = 0.1
    with pytest.raises(liepool.InputError, match="other values in the variables"):
        liepool.run(molecule("H2"), method, tmp_path)
    (tmp_path / "summary.json").unlink()
    assert liepool.run(molecule("H2"), method, tmp_path).ansatz[0][1] == 0.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(folder, encoding):
    before = MethodSource("mine.py:second").fingerprint
    (folder / "mine.py").write_bytes(f"# Å\n{FILES['mine.py']}".replace("\n", "\r\n").encode(encoding))
    assert MethodSource("mine.py:second").fingerprint == before
    assert liepool.run(molecule("H2"), "mine.py:second").ansatz[0][1] == 0.4


def test_options_as_they_are_typed():
    typed = {
        "3": 3,
        "1e-3": 1e-3,
        "True": True,
        "None": None,
        "none": "none",
        "[1, 2]": [1, 2],
        '"3"': "3",
        "0101": "0101",
    }
    assert {text: repr(parse_value(text)) for text in typed} == {text: repr(value) for text, value in typed.items()}
