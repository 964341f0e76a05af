import json
import logging
import shutil

import pandas as pd
import pytest
from support import whole_space
from support.commands import call, summary
from support.molecules import molecule

import liepool

METHODS = ["mb-adapt", "ni-ducc", "block-adapt", "tups", "qeb-adapt", "ceo-adapt"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first", [{"target_error": 1e-2}, {"max_evaluations": 12}, {"tolerance": 0.1}])
def test_extending_goes_on_and_keeps_the_earlier_result(tmp_path, method, first):
    short = liepool.run(molecule("H4"), method, tmp_path, **first)
    trace, ansatz = short.trace, short.ansatz
    call("export", tmp_path)
    with pytest.raises(liepool.InputError, match="add --extend"):
        liepool.run(molecule("H4"), method, tmp_path, target_error=1e-5)
    long = liepool.run(molecule("H4"), method, tmp_path, target_error=1e-5, extend=True)
    assert long.error <= 1e-5
    assert long.trace[: len(trace)].equals(trace)
    assert whole_space.replay(tmp_path)[0] == pytest.approx(long.energy, abs=1e-10)
    assert not (tmp_path / "circuit.qasm").exists()
    assert liepool.load_run(tmp_path / "earlier" / "1").ansatz == ansatz
    assert liepool.run(molecule("H4"), method, tmp_path, target_error=1e-5) == long


def test_a_rule_that_did_not_stop_the_run_lifts_nothing(tmp_path):
    short = liepool.run(molecule("H4"), "mb-adapt", tmp_path, target_error=1e-2, max_evaluations=500)
    same = liepool.run(molecule("H4"), "mb-adapt", tmp_path, target_error=1e-2, max_evaluations=900, extend=True)
    assert [same.summary[key] for key in ("energy", "evaluations")] == [short.energy, short.summary["evaluations"]]
    assert same.summary["settings"]["max_evaluations"] == 900


def test_a_refused_extension_leaves_the_run_finished(tmp_path, xyz):
    command = ["run", xyz("H4"), "--method=qeb-adapt", "--out", tmp_path / "run"]
    call(*command, "--target-error=1e-2")
    before = liepool.load_run(tmp_path / "run")
    assert call(*command, "--extend", "--fci", tmp_path / "absent.json").returncode == 2
    assert liepool.load_run(tmp_path / "run") == before


def test_only_stopping_rules_may_differ(tmp_path):
    with pytest.raises(liepool.InputError, match="no run to extend"):
        liepool.run(molecule("H4"), "mb-adapt", tmp_path, extend=True)
    first = liepool.run(molecule("H4"), "mb-adapt", tmp_path, batch=2, target_error=1e-2)
    with pytest.raises(liepool.InputError, match="batch was 2"):
        liepool.run(molecule("H4"), "mb-adapt", tmp_path, batch=3, target_error=1e-3, extend=True)
    assert liepool.load_run(tmp_path) == first


def without_last_line(text):
    return "".join(text.splitlines(keepends=True)[:-1])


DAMAGE = [
    ("summary.json", without_last_line),
    ("summary.json", lambda text: text.replace('"cnots"', '"knots"')),
    ("summary.json", lambda text: text.replace('"energy": -1', '"energy": -2')),
    ("summary.json", lambda text: "\0" * len(text)),
    ("trace.csv", without_last_line),
    ("trace.csv", lambda text: ""),
    ("ansatz.csv", without_last_line),
    ("ansatz.csv", lambda text: text[:-4]),
]


@pytest.mark.parametrize(("name", "damage"), DAMAGE)
def test_damage_is_named_and_then_mended(tmp_path, monkeypatch, xyz, name, damage):
    monkeypatch.chdir(tmp_path)
    xyz("H4")
    (tmp_path / "c.yaml").write_text(
        "molecules: {H4: {file: H4.xyz}}\nruns: [{method: qeb-adapt}, {method: ceo-adapt}]"
    )
    runs = tmp_path / "results" / "default" / "H4" / "H4" / "runs"
    for method in ("ceo-adapt", "qeb-adapt"):
        command = ["run", "H4.xyz", "--method", method, "--out", runs / method]
        call(*command)
    path = runs / "qeb-adapt" / name
    whole = path.read_text()
    path.write_text(damage(whole))

    refused = call("export", path.parent)
    assert (refused.returncode, refused.stderr.count("\n"), "rebuilds it" in refused.stderr) == (2, 1, True)
    shown = call("tables", "c.yaml", "--no-figures")
    assert pd.read_csv("results/default/costs.csv")["status"].tolist() == ["damaged", "reached"]
    assert "start Snakemake again" in shown.stdout
    assert call(*command).returncode == 0
    assert path.read_text() == whole


@pytest.mark.parametrize("name", ["inputs.json", "summary.json", "fci.json", "run_pool.txt", "checkpoint.npz"])
def test_replace_is_never_blocked(tmp_path, name):
    liepool.run(molecule("H2"), "ni-ducc", tmp_path, layers=1)
    (tmp_path / name).write_text("{")
    (tmp_path / "circuit.qasm").write_text("old")
    assert liepool.run(molecule("H2"), "ni-ducc", tmp_path, layers=2, replace=True).summary["parameters"] == 2
    assert not (tmp_path / "circuit.qasm").exists()


def test_other_line_ends_are_no_damage(tmp_path):
    run = liepool.run(molecule("H4"), "qeb-adapt", tmp_path, target_error=1e-2)
    ansatz = run.ansatz
    for path in [*tmp_path.glob("*.csv"), *tmp_path.glob("*.json")]:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert liepool.load_run(tmp_path).ansatz == ansatz


def test_a_checkpoint_is_never_used_with_another_hamiltonian(tmp_path):
    shutil.copytree(liepool.run(molecule("H4"), "ni-ducc", tmp_path / "a").folder, tmp_path / "b")
    other = liepool.run(molecule("H4 short"), "ni-ducc", tmp_path / "c").folder
    record = json.loads((tmp_path / "b" / "inputs.json").read_text())
    (tmp_path / "b" / "inputs.json").write_text(json.dumps(record | {"checksums": {}}))
    for name in ("integrals.fcidump", "fci.json", "fci.npz"):
        shutil.copy(other / name, tmp_path / "b")
    with pytest.raises(liepool.InputError, match="not the Hamiltonian of the checkpoint"):
        liepool.run(molecule("H4"), "ni-ducc", tmp_path / "b")


@pytest.mark.parametrize(
    ("method", "options", "warning"),
    [
        ("ni-ducc", {"batch": 3}, "--batch has no effect on ni-ducc"),
        ("mb-adapt", {"layers": 3}, "--layers has no effect on mb-adapt"),
        ("ceo-adapt", {"z_chains": False}, "--z-chains has no effect on ceo-adapt"),
        ("mb-adapt", {"pool": ["YXXX"], "singles": False}, "--singles has no effect on a pool that is given"),
        ("qeb-adapt", {"preset": "paper"}, None),
    ],
)
def test_an_ignored_option_is_announced(tmp_path, caplog, method, options, warning):
    with caplog.at_level(logging.WARNING):
        liepool.run(molecule("H2"), method, tmp_path, **options)
    assert caplog.messages == ([warning] if warning else [])


def test_a_run_says_what_it_is_of(tmp_path, xyz):
    call("integrals", xyz("OH"), "--spin=1", "--basis=6-31g", "--active", 3, 3, "--out", tmp_path / "oh")
    done = call("run", tmp_path / "oh" / "integrals.fcidump", "--method=qeb-adapt", "--out", tmp_path / "run")
    assert "OH in 6-31g, charge 0, spin 1, 3 electrons in 3 orbitals, 3 frozen" in done.stdout
    assert summary(tmp_path / "run")["molecule"]["atoms"] == ["O 0.0 0.0 0.0", "H 0.0 0.0 0.97"]
