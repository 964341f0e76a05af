"""Which edits outdate the runs of a user's method."""

import functools

import pytest
from support.molecules import molecule

import liepool
from liepool.methods.user.loading import fingerprint_of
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


def first(meter, *, more=0.0):
    yield STRINGS, [scaled(angle()), SIGN * tables.SECOND + SHIFT + more]


def second(meter):
    yield ["XXYX"], [0.4]


if __name__ == "__main__":
    liepool.run("h2.xyz", first, target_error=1e-3)
""",
    "helpers.py": "def angle():\n    return 0.01\n\n\ndef other():\n    return 5\n",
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


def test_a_function_is_its_file_unless_that_has_changed_since(folder):
    namespace = {}
    exec(compile(FILES["mine.py"], str(folder / "mine.py"), "exec"), namespace)
    assert fingerprint_of(namespace["first"]) == MethodSource("mine.py:first").fingerprint
    for old, new in (("*= 2", "*= 3"), ("SIGN = 1", "SIGN = -1"), ("more=0.0", "more=0.1")):
        (folder / "mine.py").write_text(FILES["mine.py"].replace(old, new))
        assert fingerprint_of(namespace["first"]) != MethodSource("mine.py:first").fingerprint


def test_two_methods_each_get_their_own_helpers(folder):
    (folder / "other").mkdir()
    for name, text in FILES.items():
        (folder / "other" / name).write_text(text.replace("0.01", "0.05"))
    runs = [liepool.run(molecule("H2"), f"{place}mine.py:first") for place in ("", "other/", "")]
    assert [run.ansatz[0][1] for run in runs] == [0.02, 0.1, 0.02]


def test_functions_without_a_file_differ_by_their_code_and_their_constants():
    def from_notebook(constant, factor):
        cells = f"C = {constant}\ndef helper(): return {factor} * C\ndef m(meter): yield ['YXXX'], [helper()]"
        exec(cells, namespace := {})
        return namespace["m"]

    def closure(angle):
        def method(meter, k=1):
            yield ["YXXX"], [angle]

        return method

    def all_kinds():
        partials = [functools.partial(closure(0.1), k=k) for k in (1, 2)]
        return [from_notebook(1, 1), from_notebook(2, 1), from_notebook(1, 2), closure(0.1), closure(0.2), *partials]

    found = [fingerprint_of(function) for function in all_kinds()]
    assert (len(set(found)), found) == (7, [fingerprint_of(function) for function in all_kinds()])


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
        "a b": "a b",
    }
    assert {text: repr(parse_value(text)) for text in typed} == {text: repr(value) for text, value in typed.items()}
