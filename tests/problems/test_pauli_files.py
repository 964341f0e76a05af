"""Files of Pauli sums. One sum in every form; a file in `cases/sums` with a version is that library's print."""

import json
import textwrap

import cirq
import numpy as np
import openfermion
import pandas as pd
import pennylane as qml
import pytest
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from support.commands import call
from support.molecules import CASES

import liepool
from liepool.algebra.pauli import PauliString
from liepool.problems.pauli_file import is_pauli_sum

SUM = {"III": -0.75, "ZZI": -1.0, "IZZ": 0.5, "XII": 0.3, "IYY": -0.25}
PAIRS = list(SUM.items())
QISKIT = SparsePauliOp.from_list([(string[::-1], value) for string, value in PAIRS])
OPENFERMION = sum(
    openfermion.QubitOperator([(q, letter) for q, letter in enumerate(string) if letter != "I"], value)
    for string, value in PAIRS
)
PENNYLANE = qml.Hamiltonian(list(SUM.values()), [qml.pauli.string_to_pauli_word(string) for string in SUM])
CIRQ = openfermion.qubit_operator_to_pauli_sum(OPENFERMION)
TABLE = pd.DataFrame(PAIRS, columns=["pauli", "coefficient"])
PARTS = pd.DataFrame({"label": list(SUM), "real": list(SUM.values()), "imag": 0.0})


@pytest.fixture
def read(tmp_path):
    """The terms of a text, which the commands must also take for a Pauli sum."""

    def terms_of(text, **options):
        (tmp_path / "sum").write_text(text)
        assert is_pauli_sum(text)
        terms = liepool.load_hamiltonian(tmp_path / "sum", **options).terms()
        return {str(string): value for string, value in terms.items()}

    return terms_of


@pytest.mark.parametrize("path", sorted((CASES / "sums").iterdir()), ids=lambda path: path.name)
def test_saved_files(path, read):
    assert read(path.read_text()) == SUM


PRINTED = {
    "Qiskit": str(QISKIT),
    "Qiskit to_list": str(QISKIT.to_list()),
    "Qiskit label_iter": str(list(QISKIT.label_iter())),
    "Qiskit to_sparse_list": str(QISKIT.to_sparse_list()),
    "Qiskit observable": str(SparseObservable(QISKIT)),
    "Qiskit observable's list": str(SparseObservable(QISKIT).to_sparse_list()),
    "Qiskit source": f"SparsePauliOp.from_list({[(string[::-1], value) for string, value in PAIRS]})",
    "OpenFermion": str(OPENFERMION),
    "OpenFermion terms": str(OPENFERMION.terms),
    "PennyLane": str(PENNYLANE),
    "PennyLane repr": repr(PENNYLANE),
    "PennyLane sentence": str(PENNYLANE.pauli_rep),
    "Cirq": str(CIRQ),
    "Cirq repr": repr(CIRQ),
    "Cirq JSON": cirq.to_json(CIRQ),
}


@pytest.mark.parametrize("form", PRINTED)
@pytest.mark.parametrize("before", ["", "Qubit Hamiltonian: ", "# a remark\nMy model\n\nH =\n"])
def test_operators_as_their_libraries_print_them(form, before, read):
    assert read(before + PRINTED[form] + "\n") == pytest.approx(SUM, abs=1e-15)


@pytest.mark.parametrize("form", PRINTED)
def test_qiskits_order_is_never_applied_twice_or_to_numbered_qubits(form, read):
    assert read(PRINTED[form], qiskit_order=True) == SUM


@pytest.mark.parametrize("form", ["Qiskit", "Qiskit to_list", "Qiskit observable", "PennyLane", "Cirq repr"])
@pytest.mark.parametrize("width", [30, 45, 60])
def test_prints_that_wrap(form, width, read):
    first, rest = PRINTED[form][:50], PRINTED[form][50:]
    wrapped = textwrap.fill(rest, width, drop_whitespace=False, break_long_words=False, break_on_hyphens=False)
    assert read(first + wrapped) == SUM


@pytest.mark.parametrize("form", ["Qiskit", "Qiskit to_list", "Qiskit observable", "PennyLane repr", "Cirq repr"])
def test_a_print_in_brackets_is_refused_wherever_it_is_cut(form, tmp_path):
    for end in range(1, len(PRINTED[form]), 3):
        (tmp_path / "sum").write_text(PRINTED[form][:end])
        with pytest.raises(liepool.InputError):
            liepool.load_hamiltonian(tmp_path / "sum")


def test_what_numpy_or_pandas_abbreviates_is_refused(read):
    long = SparsePauliOp(["ZZ"] * 1200, np.arange(1200))
    for text in (str(long), str(pd.DataFrame(long.to_list(), columns=["pauli", "coeff"]))):
        with pytest.raises(liepool.InputError, match="truncated"):
            read(text)


def test_pennylanes_brackets_are_multiplied_out(read):
    x, z = qml.X, qml.Z
    operator = x(0) + z(0) @ z(1) - x(1) + 2 * (x(0) + 3 * x(1)) + 0.5 * x(0) @ (z(1) - z(2)) + qml.I(3) * 4
    expected = {"XIII": 3, "ZZII": 1, "IXII": 5, "XZII": 0.5, "XIZI": -0.5, "IIII": 4}
    assert read(str(operator)) == read(repr(operator)) == expected
    assert read("(\n 2 * (X(0)\n + 3 * X(1))\n)") == {"XI": 2, "IX": 6}


def test_cirqs_rounding_is_warned_of_and_its_other_qubits_are_refused(read, caplog):
    read(repr(CIRQ))
    assert not caplog.text
    read(str(CIRQ))
    assert "rounds to three decimals" in caplog.text
    for qubit in (cirq.GridQubit(0, 1), cirq.NamedQubit("a")):
        for show in (str, repr, cirq.to_json):
            with pytest.raises(liepool.InputError, match="numbers from 0"):
                read(show(cirq.X(qubit) + cirq.Z(qubit)))


@pytest.mark.parametrize(
    "data",
    [
        PAIRS,
        [[value, string] for string, value in PAIRS],
        [[string, value, 0.0] for string, value in PAIRS],
        [[string, [value, 0]] for string, value in PAIRS],
        [f"{value} {string}" for string, value in PAIRS],
        [{string: value} for string, value in PAIRS],
        [list(SUM), list(SUM.values())],
        {string: str(complex(value)) for string, value in PAIRS},
        {string: {"re": value, "im": 0} for string, value in PAIRS},
        {"": -0.75, "Z0 Z1": -1, "Z1 Z2": 0.5, "X0": 0.3, "Y1 Y2": -0.25},
        {"paulis": list(SUM), "coeffs": list(SUM.values()), "num_qubits": 3},
        {"labels": list(SUM), "coeffs_real": list(SUM.values()), "coeffs_imag": [0] * 5},
        {"paulis": [{"label": string, "coeff": {"real": value, "imag": 0.0}} for string, value in PAIRS]},
        {"name": "XXZ #1...", "constant": 0, "hamiltonian": {"n_qubits": 3, "terms": SUM}},
        [{"op": ops, "qubits": qubits, "weight": value.real} for ops, qubits, value in QISKIT.to_sparse_list()],
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_json(data, indent, read):
    assert read(json.dumps(data, indent=indent)) == SUM


@pytest.mark.parametrize(
    "text",
    [
        *(TABLE.to_json(orient=orient) for orient in ("columns", "split", "index", "records")),
        PARTS.to_json(orient="records", lines=True),
        *(table.to_csv(sep=sep) for table in (TABLE, TABLE.iloc[:, ::-1], PARTS) for sep in ",;\t"),
        *(table.to_csv(header=False) for table in (TABLE, TABLE.iloc[:, ::-1], PARTS)),
        TABLE.assign(**{"": TABLE.index}).to_csv(index=False),
        TABLE.sort_values("coefficient").to_csv(),
        TABLE.astype({"coefficient": complex}).to_csv(),
        TABLE.assign(note="a, b").to_csv(index=False),
        PARTS.iloc[:, ::-1].to_csv(index=False),
        PARTS.to_csv(index=False, header=False, sep=" "),
        pd.DataFrame(PAIRS).to_csv(),
        str(TABLE),
        "".join(f"{value}\n{string}\n" for string, value in PAIRS),
    ],
)
def test_tables(text, read):
    assert read(text) == SUM


def test_a_key_that_comes_twice_counts_twice(read):
    assert read('{"ZZ": 1, "XI": 2, "ZZ": 3}') == read("{'ZZ': 1, 'XI': 2, 'ZZ': 3}") == {"ZZ": 4, "XI": 2}


def test_a_field_about_the_qubits_order_is_not_passed_over_in_silence(read, caplog):
    assert read('{"endian": "little", "terms": {"ZI": 1}}') == {"ZI": 1}
    assert "not 'endian'; the leftmost letter is qubit 0" in caplog.text


def test_declared_qubits_may_be_idle(read):
    observable = SparseObservable.from_sparse_list([("X", [0], 1)], 3)
    assert read(str(observable)) == read('{"qubits": 3, "terms": {"X0": 1}}') == {"XII": 1}


def test_the_term_after_a_label_counts():
    run = liepool.run(CASES / "labelled.txt", "mb-adapt", target_error=1e-6)
    assert run.energy == pytest.approx(-2.403212, abs=2e-6)


@pytest.mark.parametrize(
    "first",
    [
        *("ZZlI -1", "ZZlI 1", "zzli,1", "ZAZI: 1", "Z0 Zl -1", "lZZI\n1", "ZZII one", "J ZZII", "Jz * Z0 Z1"),
        *("O.5 ZZII", "constant 2", "Nuclear repulsion energy: 0.71", "offset = -3", "first term -1 ZZII"),
        *("H = -1 ZZlI", "H: ZZlI 1", "H = 2*z0 + 3*zl", "H = ZZII + ZlII", "Core energy is -7.1 Ha", "E0: -1 Ha"),
        *("id: 3", "h0 2", "sx0 1", "#N/A,ZZII"),
    ],
)
def test_a_first_line_that_may_be_a_term_is_no_title(first, read):
    with pytest.raises(liepool.InputError, match="sum, line 1: "):
        read(f"{first}\nIZZI -1\nXIII 0.5\n")


@pytest.mark.parametrize(
    "title",
    [
        "Heisenberg XXZ",
        "XXZ chain of 4 spins",
        "Ising model with Z2 symmetry",
        "Model 2",
        "TFIM 4",
        "QubitOperator:",
        "Ising, J = 1",
    ],
)
def test_titles_are_passed_over_and_named_if_they_have_a_number(title, read, caplog):
    assert read(f"{title}\nIZZI -1\n") == {"IZZI": -1}
    assert ("is taken as a title" in caplog.text) == any(word.isdigit() for word in title.split())


@pytest.mark.parametrize(
    "text",
    [
        *("ZZ,(1.25)\nXI,0.5", "(1.25)\tZZ\n(0.5)\tXI", "(1.25) Z0 Z1\n0.5 X0", "(1.25);[Z0 Z1]", "ZZ\n(1.25)"),
        *("(1.25) [Z0 Z1] +\n0.5 [X0]", ",pauli,coeff\n0,ZZ,(1.25)", '{"ZZ": "(1.25)"}', "(1.25) ZZ + 1 XI"),
    ],
)
def test_a_spreadsheets_negative_is_never_positive(text, read):
    with pytest.raises(liepool.InputError, match=r"\(1.25\) may be 1.25 or, as spreadsheets write it, -1.25"):
        read(text)


@pytest.mark.parametrize(
    "text", ["(1.25) [Z0 Z1]", "(1.25+0j) ZZ", "(1.25) * Z0 Z1", "(2.25) ZZ\n(-1) ZZ", "(1) ZZ\n+ (0.25) ZZ"]
)
def test_brackets_that_are_surely_positive(text, read):
    assert read(text) == {"ZZ": 1.25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZZ -1\nXI -0.5\nIX", "line 3: expected a coefficient"),
        ("ZZ\n-1 XI", "line 2: expected a coefficient"),
        ("1 ZZ\n-0.75\n1 XI", "line 2: expected a coefficient"),
        ("0.5 Z0\nZ1 + 1 X0", "line 2: expected a coefficient"),
        ("ZZ,1\nXI,2\nIA,3", "line 3: expected a coefficient"),
        ("0.5 * Z(0) + 0.25", "a constant is written as a multiple of I"),
        ("1 Z0 + 0.5+0j X0", "complex coefficient in brackets"),
        ("1 Z0 + 2i * X0", "only factors with a qubit's number"),
        ("0.5 * X('a') + 1 * Z('b')", "numbers from 0"),
        ("ZZ\n1\nXI", "line 3: is only half of a term"),
        ("ZZ,1,000\nXI,2,000", "decimals with a point"),
        ("pauli,coeff,\nZZ,1,5", "decimals with a point"),
        (",pauli\n0,ZZ\n1,XI", "an index, but no coefficients"),
        (",pauli,coeff\n0,ZZ,1\n1,XI,", "line 3: the coefficient '' is not a number"),
        ("pauli,real,imag\nZZ,1,0.5", "line 2: the term ZZ has the complex coefficient"),
        ("pauli,weight,coeff\nZZ,2,0.5", "second field that may be the term's coefficient"),
        ("pauli,coeff,sign\nZZ,1,-1", "'sign' may belong to the Pauli sum"),
        ('{"terms": {"ZZ": 1}, "nuclear_repulsion": 0.7}', "'nuclear_repulsion' may belong to the Pauli sum"),
        ('{"terms": {"ZZ": 1}, "meta": {"offset": 0.7}}', "'offset' may belong to the Pauli sum"),
        ("r,pauli,coeff\n0.5,ZZ,1\n0.7,ZZ,2", "line 3: its Pauli string comes a second time, so 'r' may tell"),
        ('[{"r": 1, "op": "Z0", "c": 1}, {"r": 2, "op": "Z0", "c": 2}]', "term 2: its Pauli string comes a second"),
        ('{"r": [1, 2], "op": ["Z0", "Z0"], "c": [1, 2]}', "term 2: its Pauli string comes a second"),
        ("pauli,site1,site2,coeff\nZZ,0,2,1\nXX,1,2,1", "'site1' may be a qubit of each Pauli string"),
        ("0,5,ZZ\n1,5,XI", "decimals with a point"),
        ("coeff,pauli\n1,XI\n#DIV/0!,ZZ", "line 3: the coefficient '#DIV/0!' is not a number"),
        ("1 X0\n---\n1 Z0", "line 2: expected a coefficient"),
        (f"{QISKIT}\n\nNumber of qubits: 3", "line 4: 'Number of qubits: 3' follows the end of the Pauli sum"),
        (str(openfermion.FermionOperator("0^ 1")), "must be mapped to qubits first"),
        ("0.5 Z_{0} Z_{1}", "line 1: expected a coefficient"),
        ('{"ZZ": 1, "constant": 2}', "key 'constant': 'CONSTANT' is not a Pauli string"),
        ('{"a": {"ZZ": 1}, "b": {"XI": 1}}', "under both 'a' and 'b'"),
        ('{"paulis": ["ZZ", "XI"], "coeffs": [1]}', "as many coefficients as Pauli strings"),
        ('{"ZZ": true}', "is not a number"),
        ('{"ZZ": 1,\n"XI": 2', "line 2: is no Pauli sum in JSON"),
        ('["ZZ", "XI"]', "term 1: expected a coefficient"),
        ("[('ZZ', abs(-1))]", "is no number"),
        ("[" * 5000 + "'ZZ'", "Pauli sum"),
        (str(SparseObservable.from_list([("0Z", 1)])), "has projectors"),
        ("<Hamiltonian: terms=5, wires=[0, 1, 2]>", "expected a coefficient and one Pauli string"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_unclear_is_refused_as_a_pauli_sum(text, message, tmp_path):
    (tmp_path / "sum").write_text(text)
    done = call("estimate", tmp_path / "sum")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "1\nXYZ of Pauli's ZZ\nHe 0 0 0",
        "2\nsaved as XYZ\nH 0 0 0 0.1 0.1 0.1\nH 0 0 1 0.1 0.1 0.1",
        "I1 0 0 0\nI2 0 0 2.7",
        "2\nxyz\nH 0,0 0,0 0,0\nH 0,0 0,0 0,7",
        "element x y z\nY 0 0 0",
        "Y 0 0 0",
        "2\n\nX 0 0 0\nH 0 0 1",
        *(path.read_text() for path in sorted(CASES.glob("*.xyz"))),
    ],
    ids=lambda text: text[:20],
)
def test_a_geometry_is_no_pauli_sum_even_if_it_is_faulty(text):
    assert not is_pauli_sum(text)


def test_a_formula_longer_than_pythons_parser_takes(read):
    text = " + ".join(f"{k + 1}.5 * (Z({k % 100}) @ X({100 + k // 100}))" for k in range(5000))
    assert sorted(read(text).values()) == [k + 1.5 for k in range(5000)]


def test_pennylane_gets_every_wire_in_order():
    operator = SparsePauliOp.from_sparse_list([("X", [2], 1), ("ZZ", [0, 1], 2), ("X", [0], 3)], 4)
    converted = liepool.hamiltonian_to("pennylane", liepool.load_hamiltonian(operator))
    assert list(converted.wires) == [0, 1, 2, 3]
    assert qml.matrix(converted) == pytest.approx(operator.to_matrix().reshape([2] * 8).T.reshape(16, 16).T)
    assert liepool.load_hamiltonian(converted).terms() == liepool.load_hamiltonian(operator).terms()
    with qml.queuing.AnnotatedQueue() as gates:
        (generator,) = liepool.pool_to("pennylane", ["IYXI"])
    assert (list(generator.wires), len(gates)) == ([0, 1, 2, 3], 0)
    assert qml.equal(generator, qml.Y(1) @ qml.X(2))


@pytest.mark.parametrize(
    "text",
    [
        "-0.5 III\n0.25 XXI\n-1e-1 ZIZ\n",
        "-0.5 I\n0.125 X0 X1\n0.125 X1 X0  # again\n\n-.1D0 z0*z2\n",
        "-0.5 [] +\n(0.25+0j) [X0 X1] +\n(-0.1+0j) [Z0 Z2]\n",
        '"coefficient","Pauli string"\r\n-0.5,"III"\r\n0.25,"XXI"\r\n-0.1,"ZIZ"\r\n',
        "My model\nIII;-0.5\nXXI;+0.25\nZIZ;\u22120.1\n",
        "- 0.5 * III\n+ 0.25 * X X I\n- 0.1 * ZIZ\n0 XYI\n",
        "(\n  -0.5 * I(0)\n  + 0.25 * (X(0) @ X(1))\n  + -0.1 * (Z(0) @ Z(2))\n)\n",
        "('III', (-0.5+0j)),\n('XXI', 0.25),\n('ZIZ', -0.1)\n",
    ],
)
def test_files_as_people_save_them(text, tmp_path):
    (tmp_path / "sum").write_text(text)
    expected = {PauliString.parse(string): value for string, value in {"III": -0.5, "XXI": 0.25, "ZIZ": -0.1}.items()}
    assert liepool.load_hamiltonian(tmp_path / "sum").terms() == expected
    assert liepool.estimate(tmp_path / "sum")["qubits"] == 3


def test_qiskits_order_and_other_libraries(tmp_path):
    (tmp_path / "sum").write_text("0.5 IXX\n1 ZII\n")
    loaded = liepool.load_hamiltonian(tmp_path / "sum", qiskit_order=True)
    assert loaded.terms() == {PauliString.parse("XXI"): 0.5, PauliString.parse("IIZ"): 1.0}
    for library in ("qiskit", "openfermion", "pennylane"):
        assert liepool.load_hamiltonian(liepool.hamiltonian_to(library, loaded)).terms() == loaded.terms()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 ZZ\n0.5 XY\n", "line 2: the term XY has an odd number of Y"),
        ("1 ZZ\n(0.5+0.1j) XX\n", "line 2: the term XX has the complex coefficient"),
        ("1 ZZ\n0,5 XX\n", "write decimals with a point"),
        ("1 ZZ\nXX\n", "line 2: expected a coefficient"),
        ("1 ZZ\n1 XXX\n", "has a length of 3"),
        ("1 ZZ\nnan XX\n", "not a finite number"),
        ("1 [Z0] +\n", "may be truncated"),
        ("1 Z0 Z0\n", "names a qubit twice"),
        ("1 Z9999\n", "above the limit"),
        ("1 II\n", "no term that acts"),
    ],
)
def test_a_bad_file_gets_its_line_and_the_reason(text, message, tmp_path):
    (tmp_path / "sum").write_text(text)
    done = call("estimate", tmp_path / "sum")
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
