import itertools

import numpy as np
import pytest
from pyscf import gto
from support import whole_space
from support.molecules import ATOMS, molecule

import liepool
from liepool.methods.settings import RunSettings
from liepool.simulators import choice

ACCURACY = 1.6e-3
METHODS = ["mb-adapt", "ni-ducc", "block-adapt", "tups", "qeb-adapt", "ceo-adapt"]


@pytest.fixture
def run(tmp_path_factory):
    def start(name, method, load=None, **options):
        return liepool.run(molecule(name, **load or {}), method, tmp_path_factory.mktemp("run"), **options)

    return start


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        *((name, "mb-adapt", {"batch": batch}) for name in ("LiH", "H6", "H8") for batch in (5, 20)),
        *((name, "ni-ducc", {"layers": 5}) for name in ("LiH", "H6", "H8")),
        ("H6", "ni-ducc", {"layers": 5, "preset": "paper"}),
        ("LiH", "mb-adapt", {"preset": "paper"}),
    ],
)
def test_chemical_accuracy(run, name, method, options):
    done = run(name, method, target_error=ACCURACY, **options)
    assert done.summary["stop_reason"] == "target_error"
    assert 0 <= done.error <= ACCURACY


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "load", "electrons", "spin_squared"),
    [
        ("H", {"spin": 1}, 1, 0.75),
        ("H2", {}, 2, 0),
        ("H3", {"spin": 1}, 3, 0.75),
        ("H4 short", {"charge": 2}, 2, 0),
        ("H4 skew", {}, 4, 0),
    ],
)
def test_a_run_ends_at_fci_and_replays_on_an_independent_simulator(run, name, load, electrons, spin_squared, method):
    done = run(name, method, load)
    energy, state = whole_space.replay(done.folder)
    assert energy == pytest.approx(done.energy, abs=1e-10)
    assert abs(done.error) < 2e-5
    observed = done.summary["electrons"], done.summary["spin_squared"]
    assert observed == pytest.approx(whole_space.electrons_and_spin(state), abs=1e-10)
    assert (*observed, done.summary["fidelity"]) == pytest.approx((electrons, spin_squared, 1), abs=1e-3)
    assert done.summary["stop_reason"] in ("vanishing_gradient", "energy_tolerance")


@pytest.mark.parametrize("options", [{"selection": "gain"}, {"preset": "paper"}, {"tetris": True}])
def test_other_loops_replay_and_count_their_cnots(run, options):
    done = run("LiH", "mb-adapt", target_error=3e-4, **options)
    assert whole_space.replay(done.folder)[0] == pytest.approx(done.energy, abs=1e-10)
    assert done.summary["cnots"] == sum(2 * (string.weight - 1) for string, _ in done.ansatz)
    assert done.summary["parameters"] == len(done.ansatz)
    assert done.trace.iloc[-1][["energy", "cnots"]].tolist() == [done.energy, done.summary["cnots"]]
    assert done.trace["energy"][0] == pytest.approx(done.summary["hf_energy"], abs=1e-10)


def test_evaluations_are_counted_as_the_paper_does(run, monkeypatch):
    from liepool.simulators.dense.simulator import DenseSimulator

    def counting(method):
        return lambda self, circuit, angles: calls.append(len(angles)) or method(self, circuit, angles)

    calls = []
    for name in ("evaluate", "energies"):
        monkeypatch.setattr(DenseSimulator, name, counting(getattr(DenseSimulator, name)))
    done = run("H4", "mb-adapt", batch=2, y_placement="varied", target_error=1e-2)
    gradients = (len(done.trace) - 1) * done.summary["pool_size"]
    assert done.summary["evaluations"] == len(calls) + gradients
    assert done.summary["shift_evaluations"] == sum(1 + 2 * angles for angles in calls) + 2 * gradients


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [1, 9, 58, 61])
def test_the_budget_holds_and_the_result_is_what_the_ansatz_gives(run, method, budget):
    done = run("H4 stretched", method, max_evaluations=budget, layers=2)
    assert done.summary["stop_reason"] == "max_evaluations"
    assert done.summary["evaluations"] <= budget
    assert whole_space.replay(done.folder)[0] == pytest.approx(done.energy, abs=1e-10)


def test_the_seed_decides_the_result(run):
    first, again, other = (run("H4", "mb-adapt", seed=seed, target_error=1e-3) for seed in (1, 1, 2))
    assert first.ansatz == again.ansatz != other.ansatz
    assert first.trace.equals(again.trace)


@pytest.mark.parametrize("options", [{"batch": 1}, {"selection": "gain"}])
def test_fci_steers_nothing(run, options):
    seeing = run("H4 stretched", "mb-adapt", max_evaluations=900, **options)
    blind = run("H4 stretched", "mb-adapt", max_evaluations=900, skip_fci=True, **options)
    assert (blind.error, blind.summary["fci_energy"], blind.summary["fidelity"]) == (None, None, None)
    assert blind.ansatz == seeing.ansatz


@pytest.mark.parametrize(("name", "options"), [("LiH", {}), ("OH", {"spin": 1}), ("H", {"spin": 1})])
def test_without_fci_the_energy_stands_beside_pyscfs_mp2_and_ccsd_t(tmp_path, name, options):
    found = liepool.run(
        molecule(name, **options), "ni-ducc", tmp_path, skip_fci=True, orbitals="local", layers=1
    ).summary
    field = gto.M(atom=[(atom, place) for atom, *place in ATOMS[name]], verbose=0, **options).HF()
    field = (field.mol.ROHF() if options else field).run(conv_tol=1e-12)
    if name == "H":
        assert found["mp2_energy"] == found["ccsd_t_energy"] == pytest.approx(field.e_tot)
        return
    cluster = field.CCSD().run()
    # For a radical, PySCF's own triples leave the orbitals as they are, and its MP2 leaves out the singles.
    assert found["ccsd_t_energy"] == pytest.approx(cluster.e_tot + cluster.ccsd_t(), abs=1e-5 if options else 1e-7)
    assert found["mp2_energy"] == pytest.approx(field.MP2().run().e_tot, abs=2e-3 if options else 1e-8)
    with pytest.raises(liepool.InputError, match="measured from FCI"):
        liepool.run(molecule(name, **options), "ni-ducc", tmp_path / "other", skip_fci=True, target_error=1e-3)


def test_strings_that_break_a_symmetry_are_not_simulated_and_change_nothing(tmp_path, monkeypatch):
    sizes, assemble = [], choice.simulator_for
    monkeypatch.setattr(choice, "simulator_for", lambda *a: sizes.append(s := assemble(*a)) or s)
    options = {"preset": "paper", "amplitudes": "mp2", "layers": 2, "max_evaluations": 12}
    quick = liepool.run(molecule("LiH"), "ni-ducc", tmp_path / "quick", **options)
    monkeypatch.setattr(RunSettings, "stays_symmetric", False)
    whole = liepool.run(molecule("LiH"), "ni-ducc", tmp_path / "whole", **options)
    assert [simulator.sector.sector_qubits for simulator in sizes] == [8, 10]
    assert [angle for _, angle in quick.ansatz] == pytest.approx([angle for _, angle in whole.ansatz], abs=1e-7)
    assert quick.summary["sector_qubits"] == whole.summary["sector_qubits"] == 10


def test_a_given_pool_is_used_as_it_stands(run):
    pool = liepool.build_pool(molecule("H4"), preset="paper").strings
    assert [string for string, _ in run("H4", "ni-ducc", pool=pool, layers=2, max_evaluations=5).ansatz] == [
        *pool,
        *pool,
    ]
    assert {string for string, _ in run("H4", "mb-adapt", pool=pool, max_evaluations=200).ansatz} <= set(pool)
    with pytest.raises(liepool.InputError, match=r"string 1 .* even number of Y"):
        run("H4", "mb-adapt", pool=["XXXXIIII"])


def test_a_pool_that_breaks_every_symmetry_still_keeps_an_ions_electrons(run):
    done = run(
        "H4 short",
        "ni-ducc",
        {"charge": 2},
        pool=[*liepool.build_pool(molecule("H4 short", charge=2)).strings, *liepool.build_core(8)],
    )
    assert done.summary["sector_qubits"] == 8
    assert done.summary["electrons"] == pytest.approx(2, abs=1e-3)
    assert whole_space.replay(done.folder)[0] == pytest.approx(done.energy, abs=1e-10)


def test_a_kick_leaves_a_stall(run):
    stuck, kicked = (run("H4 stretched", "mb-adapt", batch=1, target_error=ACCURACY, kicks=kicks) for kicks in (0, 4))
    assert (stuck.summary["stop_reason"], kicked.summary["stop_reason"]) == ("vanishing_gradient", "target_error")
    assert stuck.error > ACCURACY


def test_gain_per_cnot_makes_short_circuits(run):
    assert run("H6", "mb-adapt", selection="gain", any_spin=True, target_error=ACCURACY).summary["cnots"] <= 100
    assert run("H8", "mb-adapt", selection="gain", target_error=ACCURACY).summary["cnots"] <= 1200


def test_pruning_and_recycling_pay(run):
    def spent(**options):
        summary = run("H6 short", "mb-adapt", target_error=ACCURACY, **options).summary
        return np.array([summary["cnots"], summary["evaluations"]])

    assert spent()[0] < spent(prune=False)[0]
    assert spent(prune=False)[1] < spent(recycle_hessian=False)[1]


def test_tetris_steps_act_on_disjoint_qubits(run):
    done = run("H6", "mb-adapt", tetris=True, prune=False, max_parameters=20)
    supports, sizes = [string.x | string.z for string, _ in done.ansatz], done.trace["parameters"].tolist()
    steps = [supports[start:stop] for start, stop in itertools.pairwise(sizes)]
    assert all(sum(step) == np.bitwise_or.reduce(step) for step in steps)
    assert max(map(len, steps)) > 1
    assert done.summary["stop_reason"] == "max_parameters"


def test_ceo_counts_nine_for_an_exchange_and_thirteen_for_several_excitations(run):
    assert [run("H2", "ceo-adapt", target_error=1e-5).summary[key] for key in ("cnots", "cnot_depth")] == [9, 7]
    ceo, qeb = (run("H4", method, target_error=1e-5).summary for method in ("ceo-adapt", "qeb-adapt"))
    assert ceo["cnots"] / ceo["parameters"] < 9 < qeb["cnots"] / qeb["parameters"]
