"""`export --step`: the ansatz of any row of the trace."""

import shutil

import pytest
from support.exports import exported
from support.molecules import ROOT, molecule

import liepool
from liepool.runs import snapshots


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("mb-adapt", {"batch": 4}),
        ("mb-adapt", {"batch": 4, "simulator": "selected"}),
        ("ni-ducc", {"layers": 2}),
        ("block-adapt", {"coupling": "line"}),
        ("tups", {"prune": True, "restarts": 0}),
        ("ceo-adapt", {}),
    ],
)
def test_qiskit_finds_the_energy_and_the_cnots_of_each_row(method, options, tmp_path):
    run = liepool.run(molecule("H4 skew"), method, tmp_path, target_error=1e-3, **options)
    assert len(run.trace) > 3
    for step, row in run.trace.iloc[[0, 1, len(run.trace) // 2, -2, -1]].iterrows():
        circuit, energy = exported(tmp_path, f"--step={step}")
        assert energy == pytest.approx(row["energy"], abs=1e-8)
        assert circuit.num_nonlocal_gates() == row["cnots"]


def test_a_long_run_is_thinned_but_keeps_its_first_accurate_step(tmp_path, monkeypatch):
    def kept(run):
        found = {}
        for step in run.trace.index:
            try:
                found[step] = liepool.to_qasm(run, step=step)
            except liepool.InputError as error:
                assert "long runs are thinned; it has" in str(error)
        return found

    def in_two_parts(out):
        options = {"batch": 1, "prune": False, "target_error": 1e-6}
        liepool.run(molecule("H4 skew"), "mb-adapt", out, **options, max_parameters=21)
        return liepool.run(molecule("H4 skew"), "mb-adapt", out, **options, extend=True)

    whole = kept(in_two_parts(tmp_path / "whole"))
    monkeypatch.setattr(snapshots, "MAX_ANGLES", 150)
    run = in_two_parts(tmp_path / "thinned")
    thinned, accurate = kept(run), run.trace.index[run.trace["error"] <= 1.6e-3][0]
    assert thinned.items() < whole.items() and {0, accurate, len(run.trace) - 1} < thinned.keys()
    assert run.trace["parameters"][list(thinned)[:-1]].sum() <= 150


def test_a_step_that_is_not_there_says_why(tmp_path):
    runs = [liepool.run(molecule("H4"), "mb-adapt", tmp_path / str(k), batch=k, target_error=1e-3) for k in (2, 3)]
    with pytest.raises(liepool.InputError, match=r"has the steps 0 to \d+, and no step -1"):
        liepool.to_qasm(runs[0], step=-1)
    expected = liepool.to_qasm(runs[0], step=1)
    for damage in (lambda file: shutil.copy(runs[1].folder / file.name, file), lambda file: file.write_text("PK")):
        damage(runs[0].folder / "steps.npz")
        with pytest.raises(liepool.InputError, match=r"steps\.npz: .* move summary\.json away"):
            liepool.to_qasm(runs[0], step=1)
    (runs[0].folder / "summary.json").unlink()
    again = liepool.run(molecule("H4"), "mb-adapt", runs[0].folder, batch=2, target_error=1e-3)
    assert liepool.to_qasm(again, step=1) == expected

    old = liepool.load_run(ROOT / "tests" / "stored" / "format-4" / "pauli-sum")
    assert liepool.to_qasm(old, step=len(old.trace) - 1) == liepool.to_qasm(old)
    with pytest.raises(liepool.InputError, match="kept only the last step"):
        liepool.to_qasm(old, step=1)
