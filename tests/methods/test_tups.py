from types import SimpleNamespace

import numpy as np
import pytest
from support.molecules import molecule

import liepool
from liepool.algebra.fermions import givens_rotations
from liepool.methods.builtin.tups import _ties


def tups(name="H4", out=None, **options):
    return liepool.run(molecule(name) if isinstance(name, str) else name, "tups", out, **options)


def test_without_beta_electrons_it_says_why_it_cannot_move(caplog):
    assert tups(molecule("H2", basis="6-31g", spin=2), layers=1).energy == pytest.approx(-0.755469, abs=1e-6)
    assert "without beta electrons" in caplog.text


def test_pruning_to_nothing_ends():
    run = tups(molecule("H2", spin=2), prune=True, max_evaluations=10_000)
    assert (round(run.energy, 6), run.summary["cnots"]) == (-0.530773, 0)
    assert run.summary["stop_reason"] == "vanishing_gradient"


def test_a_cut_pruning_says_so_and_can_be_extended(tmp_path):
    options = {"prune": True, "target_error": 1.6e-3}
    whole, cut = tups(**options), tups(out=tmp_path, max_evaluations=480, **options)
    assert cut.summary["stop_reason"] == "max_evaluations"
    assert cut.summary["cnots"] > whole.summary["cnots"]
    assert tups(out=tmp_path, extend=True, **options).summary["cnots"] == whole.summary["cnots"]


@pytest.mark.parametrize("budget", [9, 18])
def test_pruning_never_passes_the_budget_of_parameters(budget):
    plain, pruned = (tups(prune=prune, target_error=1e-6, max_parameters=budget) for prune in (False, True))
    assert pruned.summary["stop_reason"] == plain.summary["stop_reason"]
    assert pruned.trace["parameters"].max() == plain.summary["parameters"] == budget
    assert pruned.summary["cnots"] < plain.summary["cnots"] == pruned.trace["cnots"].max()


@pytest.mark.parametrize("method", ["tups", "mb-adapt"])
def test_the_paper_preset_can_prune(method):
    assert liepool.run(molecule("H4"), method, preset="paper", prune=True, target_error=1e-2).error <= 1e-2


def test_a_target_lets_a_finished_run_outgrow_its_five_layers(tmp_path):
    options = {"out": tmp_path, "restarts": 0, "tolerance": 1e-4}
    first = tups("H6 short", **options)
    further = tups("H6 short", **options, target_error=first.error / 3, extend=True)
    assert further.summary["cnots"] > first.summary["cnots"] == 5 * 100
    assert further.error < first.error
    assert tups("H6 short", **options, target_error=first.error / 3) == further


def test_a_warm_start_gets_the_layers_that_it_lacks():
    grown = tups("H4 short", target_error=2e-2)
    assert grown.summary["cnots"] < tups(start_from=grown, restarts=0).summary["cnots"] == 5 * 60


def test_only_the_two_spins_of_one_rotation_are_tied():
    (alpha, beta), (next_alpha, _) = givens_rotations(8, 0, 2), givens_rotations(8, 1, 3)
    circuit = SimpleNamespace(generators=[alpha, beta, next_alpha], size=3, starts=np.arange(4))
    assert _ties(circuit).tolist() == [0, 0, 2]
