import pytest

import liepool
from liepool.pools.poolfile import write_pool


def read(tmp_path, content, **options):
    path = tmp_path / "my pool.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [str(string) for string in liepool.read_pool(path, **options)]


@pytest.mark.parametrize(
    "content",
    [
        "XYIZ\nIIYI\n",
        "# für H₂\r\n\r\n xyiz # first\r\n\tiiyi".encode("utf-16"),
        "# café\nXYIZ\nIIYI".encode("cp1252"),
        "['XYIZ', \"IIYI\"]",
        "[\n  “XYIZ”,\n  “IIYI”,\n]",
        "XYIZ;IIYI",
        "XYIZ IIYI",
        "X Y I Z\nI I Y I",
        "X0 Y1 Z3\nY2",
        "[x0 y1 z3], 'Y2'",
        "X_0*Y_1*Z_3\nY(2)",
        "Z3Y1X0\nIIYI",
        "-XYIZ\n+ IIYI",
        "['-iXYIZ', '+IIYI']",
        "iXYIZ\n-i I I Y I",
        "0.5 [X0 Y1 Z3] +\n-0.5j [Y2]",
        "(0.5+0j) [X0 Y1 Z3]\n1e-05 [Y2]\n",
    ],
)
def test_pools_as_people_write_them(tmp_path, content):
    assert read(tmp_path, content) == ["XYIZ", "IIYI"]


def test_qiskit_order_only_on_request_and_never_for_numbered_qubits(tmp_path):
    assert read(tmp_path, "XYIZ\nY0", qiskit_order=True) == ["ZIYX", "YIII"]


def test_idle_last_qubits_can_be_declared(tmp_path):
    assert read(tmp_path, "Y0", qubits=3) == read(tmp_path, "# qubits: 3\nY0") == ["YII"]


def test_what_we_write_reads_back(tmp_path):
    for strings in ([], [liepool.PauliString.parse("XY")]):
        write_pool(tmp_path / "pool.txt", strings, 2)
        assert liepool.read_pool(tmp_path / "pool.txt") == strings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing", "has 0 strings"),
        ("XYIZ\nXYI", "line 2: 'XYI' has a length of 3, but the first string has 4"),
        ("XYIZ\nXAIZ", "line 2: 'XAIZ' is not a Pauli string"),
        ("0.5 XYIZ", "line 1: .* is not a Pauli string"),
        ("XY\n- YX", "line 2: .* is a sum of strings"),
        ("XY - YX", "line 1: .* is a sum of strings"),
        ("0.5 [X0 Y1] + -0.5 [Y0 X1]", "line 1: .* is a sum of strings"),
        ("0.5 [X0 Y1] +\n-0.5 [Y0 X1]\n0.5 [X1 Y2] +\n-0.5 [Y1 X2]", "line 1: .* is a sum of strings"),
        ("0.5 [X0 Y1] +\n0.5 [Y0 X1] +", "line 2: "),
        ("X0 Y0", "line 1: .* names a qubit twice"),
        ("X0, Y1", "line 1: .* may be one string or several"),
        ("XY\nY7", "line 2: qubit 7 is beyond"),
        ("Y999999999", "above the limit"),
        ("# liepool pool, format 99, 2 qubits\nXY", "newer liepool"),
    ],
)
def test_bad_pools_are_refused_with_place_and_cause(tmp_path, content, message):
    with pytest.raises(liepool.InputError, match=f"my pool.txt.*{message}"):
        read(tmp_path, content)
