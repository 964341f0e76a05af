"""The lowest state of the spin that was asked for: in FCI, in the reference, in the solvers and in the tables."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pyscf import fci, gto
from support import whole_space
from support.commands import call
from support.molecules import CASES, ROOT, molecule

import liepool
from liepool.chemistry import fci as our_fci
from liepool.chemistry.low_states import spin_weight
from liepool.problems.molecular import Molecular
from liepool.runs.energies import compute_energies


def load(atoms, spin=0, **options):
    return liepool.load_molecule(gto.M(atom=atoms, spin=spin, verbose=0), **options)


def roots_by_spin(integrals):
    """The lowest energy of each 2S, from PySCF's whole matrix."""
    n, electrons = integrals.orbitals, (integrals.alpha, integrals.beta)
    addresses, matrix = fci.direct_spin1.pspace(integrals.one_body, integrals.two_body, n, electrons, np=10**6)
    energies, states = np.linalg.eigh(matrix)
    lowest = {}
    for energy, state in zip(energies[:40], states[addresses.argsort()].T, strict=False):
        lowest.setdefault(round(fci.spin_square(state.copy(), n, electrons)[1]) - 1, energy + integrals.constant)
    return lowest


SKEW_CH2 = "C 0 0 0; H 0 1.0 0.3; H 0 -1.1 0.2"


@pytest.mark.parametrize(
    ("file", "options", "energy", "spin_squared"),
    [
        ("o2.xyz", {"frozen_core": 2}, -147.706521360, 0),
        ("n.xyz", {"spin": 1}, -53.595654607, 0.75),
        ("h4_square.xyz", {}, -1.967549880, 0),
    ],
)
@pytest.mark.parametrize("method", ["mb-adapt", "ceo-adapt"])
def test_runs_reach_the_state_asked_for(tmp_path, file, options, energy, spin_squared, method):
    found = liepool.run(CASES / file, method, tmp_path, target_error=1.6e-3, **options).summary
    assert found["fci_energy"] == pytest.approx(energy, abs=1e-8)
    assert found["stop_reason"] == "target_error"
    assert found["spin_squared"] == pytest.approx(spin_squared, abs=0.1)


@pytest.mark.parametrize("dense_size", [500, 20])
@pytest.mark.parametrize(("atoms", "spin"), [(SKEW_CH2, 0), ("N 0 0 0; H 0 0 1.1", 0), ("C 0 0 0; H 0 0 1.1", 1)])
def test_fci_agrees_with_the_roots_sorted_by_spin(atoms, spin, dense_size, monkeypatch):
    monkeypatch.setattr(our_fci, "_DENSE_SIZE", dense_size)
    integrals = load(atoms, spin, frozen_core=1).integrals
    found, roots = compute_energies(Molecular(integrals)), roots_by_spin(integrals)
    assert [found.fci_energy, found.any_spin_energy] == pytest.approx([roots[spin], min(roots.values())], abs=1e-8)
    assert found.any_spin_energy < found.fci_energy


def test_the_penalty_outweighs_a_lower_triplet_and_any_spin_goes_there(tmp_path, caplog):
    skew = load(SKEW_CH2 + "; He 1.6 0.7 1.5", active=(4, 4))
    roots = roots_by_spin(skew.integrals)
    assert 2 * spin_weight(skew.integrals) > roots[0] - roots[2] > 0.04
    held = liepool.run(skew, "mb-adapt", tmp_path / "held", max_parameters=150)
    assert "a state of higher spin lies" in caplog.text
    assert held.energy == pytest.approx(roots[0], abs=1.6e-3)
    assert whole_space.replay(held.folder)[0] == pytest.approx(held.energy, abs=1e-9), "no penalty is in the energy"
    free = liepool.run(skew, "mb-adapt", tmp_path / "free", any_spin=True, target_error=1.6e-3)
    assert free.energy == pytest.approx(roots[2], abs=1.6e-3)
    assert "the final state has the wrong spin" in caplog.text


@pytest.mark.parametrize(("sites", "spin", "repulsion"), [(4, 2, 4), (5, 1, 4), (4, 0, 12)])
def test_a_hubbard_chain_keeps_its_electrons(tmp_path, sites, spin, repulsion):
    lines = [f"&FCI NORB={sites},NELEC={sites},MS2={spin} &END", "0 0 0 0 0"]
    lines += [f"{repulsion} {p} {p} {p} {p}" for p in range(1, sites + 1)] + [
        f"-1 {p} {p + 1} 0 0" for p in range(1, sites)
    ]
    (tmp_path / "chain").write_text("\n".join(lines))
    found = liepool.run(tmp_path / "chain", "mb-adapt", tmp_path / "run", target_error=1.6e-3).summary
    assert (found["stop_reason"], found["electrons"]) == ("target_error", pytest.approx(sites, abs=1e-2))


def test_there_is_no_penalty_where_no_other_spin_comes_near():
    assert spin_weight(molecule("H2O", basis="6-31g").integrals) == 0 < spin_weight(molecule("H6").integrals)


@pytest.mark.parametrize(
    ("atoms", "spin", "options"),
    [
        ("H 0 0 0; H 0 0 1.2; H 0 1.2 0; H 0 1.2 1.2", 0, {}),
        ("N 0 0 0; N 0 0 1.25", 2, {"frozen_core": 2}),
        ("C 0 0 0; H 0 0 2.6", 1, {}),
        ("Be 0 0 0; O 0 0 2.6", 0, {"frozen_core": 2}),
    ],
)
def test_a_reference_that_shuts_the_state_out_is_replaced(atoms, spin, options, caplog, tmp_path):
    loaded = load(atoms, spin, **options)
    state = compute_energies(Molecular(loaded.integrals)).states.right_spin
    assert "shuts out" in caplog.text
    assert state.sector_energy == pytest.approx(state.energy, abs=1e-7)
    before = compute_energies(Molecular(loaded._active_integrals().symmetrised())).states.right_spin
    assert before.sector_energy - 1e-3 > before.energy == pytest.approx(state.energy, abs=1e-8)
    run = liepool.run(loaded, "qeb-adapt", tmp_path, max_evaluations=1)
    assert liepool.load_molecule(run.folder / "integrals.fcidump").integrals.is_close_to(loaded.integrals)


def test_square_h4_follows_its_instability_and_stretched_bonds_keep_their_symmetry(caplog):
    for atoms in ("N 0 0 0; N 0 0 2.0", "C 0 0 0; C 0 0 1.25"):
        assert len(load(atoms, frozen_core=2).integrals.symmetries) == 5
    assert not caplog.text
    assert liepool.load_molecule(CASES / "h4_square.xyz").hf_energy == pytest.approx(-1.7824, abs=1e-4)


def test_tables_tell_the_right_spin_from_another(tmp_path, monkeypatch, xyz):
    monkeypatch.chdir(tmp_path)
    runs = {"held": [], "free": ["--any-spin"], "paper-paper": ["--preset=paper"]}
    (tmp_path / "c.yaml").write_text(
        f"molecules: {{H6: {{file: {xyz('H6').name}}}}}\ndefaults: {{target_error: 1.6e-3}}\nruns:\n"
        "- {method: mb-adapt, name: held}\n- {method: mb-adapt, name: free, any_spin: true}\n"
        "- {method: mb-adapt, name: paper, pool: paper}\n"
    )
    for name, options in runs.items():
        out = f"results/default/H6/H6/runs/{name}"
        call("run", "H6.xyz", "--method=mb-adapt", "--target-error=1.6e-3", *options, "--out", out)
    call("tables", "c.yaml", "--no-figures")
    costs = pd.read_csv("results/default/costs.csv")
    assert costs["status"].tolist() == ["reached", "reached", "wrong spin"]
    assert (costs["spin_squared"] <= 0.1).tolist() == [True, False, False]


def test_an_outdated_fci_is_computed_again_and_its_run_stays(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "stored" / "format-1" / "doublet", tmp_path / "campaign"))
    geometry = tmp_path / "campaign" / "results" / "default" / "N" / "geometry"
    stored = liepool.load_run(geometry / "runs" / "qeb-adapt").summary
    assert stored["error"] > 0.1
    assert call("integrals", geometry / "geometry.xyz", "--spin=1", "--out", geometry).returncode == 0
    assert json.loads((geometry / "fci.json").read_text())["fci_energy"] == pytest.approx(-53.595654607, abs=1e-8)
    call("tables", "config.yaml", "--no-figures")
    row = pd.read_csv("results/default/costs.csv").iloc[0]
    assert (row["status"], row["final_error"]) == ("reached", pytest.approx(0, abs=1e-6))
    assert liepool.load_run(geometry / "runs" / "qeb-adapt").summary == stored
