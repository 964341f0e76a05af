import gc

import numpy as np
import pytest
from pyscf import fci, gto, mcscf
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from support import whole_space
from support.commands import call
from support.molecules import ATOMS, ROOT, molecule

import liepool
from liepool.plots.canvas import Kind, styles
from liepool.runs.results import read_problem


def test_the_state_is_the_circuits_and_the_densities_give_the_energy_despite_a_leak():
    run = liepool.run(molecule("H4"), "mb-adapt", max_parameters=3, optimise_orbitals=True)
    state, (one, two), found = run.state(), run.density_matrices(), read_problem(run).integrals
    assert abs(np.vdot(Statevector(qasm2.loads(liepool.to_qasm(run))).data, state)) == pytest.approx(1)
    assert np.sum(state[np.bitwise_count(np.arange(256)) != 4] ** 2) > 1e-6
    assert found.constant + np.vdot(found.one_body, one) + np.vdot(found.two_body, two) / 2 == pytest.approx(run.energy)
    assert np.trace(one) == pytest.approx(whole_space.electrons_and_spin(state)[0])


@pytest.mark.parametrize(("name", "options"), [("LiH", {}), ("OH", {"charge": -1})])
@pytest.mark.parametrize("orbitals", [{}, {"orbitals": "natural", "optimise_orbitals": True}])
def test_densities_occupations_and_dipole_are_pyscfs(name, options, orbitals, xyz, tmp_path):
    """By way of `liepool integrals`, as in a campaign."""
    call("integrals", xyz(name), "--frozen-core=1", f"--charge={options.get('charge', 0)}", "--out", tmp_path / "all")
    run = liepool.run(tmp_path / "all" / "integrals.fcidump", "ceo-adapt", target_error=1e-10, tolerance=0, **orbitals)
    found, field = (
        read_problem(run).integrals,
        gto.M(atom=[(a, place) for a, *place in ATOMS[name]], verbose=0, **options).RHF(),
    )
    size = found.orbitals, (found.alpha, found.beta)
    exact = fci.direct_spin1.make_rdm12(fci.direct_spin1.kernel(found.one_body, found.two_body, *size)[1], *size)
    assert all(np.allclose(*pair, atol=1e-4) for pair in zip(run.density_matrices(), exact, strict=True))
    theirs = mcscf.CASCI(field.run(conv_tol=1e-12), *size).run()
    occupations = np.linalg.eigvalsh(theirs.fcisolver.make_rdm1(theirs.ci, *size))[::-1]
    assert run.natural_occupations() == pytest.approx(occupations, abs=1e-4)
    assert run.dipole_moment() == pytest.approx(field.dip_moment(dm=theirs.make_rdm1(), verbose=0), abs=1e-3)


def test_a_run_of_the_first_release_has_densities_and_a_plot_but_no_dipole():
    run = liepool.load_run(ROOT / "tests" / "stored" / "format-1" / "methods" / "qeb-adapt" / "finished")
    assert (run.natural_occupations().sum(), run.dipole_moment()) == (pytest.approx(4), None)
    assert len(run.plot().axes) == 3


def test_a_run_without_a_folder_leaves_nothing_behind():
    run = liepool.run(molecule("H2"), "ni-ducc")
    folder = run.folder
    assert len(run.trace) > 1
    del run
    gc.collect()
    assert not folder.exists()


def test_plots_show_true_values_between_several_ticks(tmp_path):
    runs = [
        liepool.run(molecule("H2"), "ni-ducc", tmp_path / "$a^{b$"),
        liepool.run(molecule("H4"), "qeb-adapt", tmp_path / "b"),
    ]
    errors = abs(runs[0].trace["error"])
    assert errors[errors > 0].min() < 1e-8
    for run in runs:
        panels = run.plot().axes
        assert panels[0].lines[0].get_ydata().tolist() == [abs(error) for error in run.trace["error"][1:] if error]
        assert all(len(panel.get_xticks()) >= 3 and len(panel.get_yticks()) >= 3 for panel in panels)
    twin = liepool.run(molecule("H2"), "ni-ducc", tmp_path / "twin", seed=1)
    assert call("plot", *(run.folder for run in (*runs, twin)), "--out", tmp_path / "all.svg").returncode == 0
    assert "shortest bond 0.74 Å" in (tmp_path / "all.svg").read_text()
    assert "should end in .png" in call("plot", twin.folder, "--out", twin.folder / "summary.json").stderr
    assert "not one of cnots" in call("plot", twin.folder, "--out", tmp_path / "x.png", "--against=gates").stderr


def test_fifteen_runs_have_fifteen_looks_and_a_hue_for_each_method():
    kinds = [
        Kind(f"{method}{size}", method, size, "") for method in ("mb-adapt", "ni-ducc", "tups") for size in range(5)
    ]
    colours = {kind: look["color"] for kind, look in styles(kinds).items()}
    assert len(set(colours.values())) == 15
    assert len({(kind.method, tuple(np.argsort(colour))) for kind, colour in colours.items()}) == 3


def test_excitations_need_room_only_for_their_electron_counts():
    large = molecule("H2", basis="aug-cc-pvdz")  # 36 qubits, whose sector takes 17 GB a vector.
    run = liepool.run(large, "qeb-adapt", max_parameters=2)
    assert run.energy < large.hf_energy - 0.005
    assert run.natural_occupations().sum() == pytest.approx(2)
    with pytest.raises(liepool.InputError, match="of memory"):
        liepool.run(large, "mb-adapt", simulator="exact")
