"""Baselines get no spin penalty unasked, all that is measured is charged, and a given pool is kept to."""

import pytest
from support.commands import call, summary
from support.molecules import molecule

import liepool
from liepool.simulators.dense.simulator import DenseSimulator


@pytest.mark.parametrize(("method", "has_penalty"), [("qeb-adapt", False), ("ceo-adapt", False), ("mb-adapt", True)])
def test_baselines_get_a_spin_penalty_only_when_asked(method, has_penalty):
    weights = [
        liepool.run(molecule("H4 stretched"), method, max_parameters=2, **options).summary["spin_weight"]
        for options in ({}, {"spin_penalty": 0.1})
    ]
    assert (weights[0] > 0, weights[1]) == (has_penalty, 0.1)


def test_the_vqe_that_ranks_the_starters_is_charged_wherever_the_pool_was_built(xyz, tmp_path, monkeypatch):
    made, evaluate = [], DenseSimulator.evaluate
    monkeypatch.setattr(DenseSimulator, "evaluate", lambda *arguments: made.append(1) or evaluate(*arguments))
    pool = liepool.build_pool(molecule("H4"), preset="paper")
    ranking = len(made)
    free = liepool.run(molecule("H4"), "ni-ducc", pool=list(pool.strings), preset="paper", target_error=1e-2).summary
    call("pool", xyz("H4"), "--preset=paper", "--out", tmp_path / "pool")
    options = ["--method=ni-ducc", "--preset=paper", "--target-error=1e-2", "--pool", tmp_path / "pool" / "pool.txt"]
    call("run", xyz("H4"), *options, "--out", tmp_path / "run")
    for found in [
        summary(tmp_path / "run"),
        liepool.run(molecule("H4"), "ni-ducc", preset="paper", target_error=1e-2).summary,
        liepool.run(molecule("H4"), "ni-ducc", pool=pool, preset="paper", target_error=1e-2).summary,
    ]:
        assert found["evaluations"] == free["evaluations"] + ranking > free["evaluations"]
        assert found["shift_evaluations"] > free["shift_evaluations"] + 2 * ranking


def test_selection_by_gain_keeps_to_a_given_pool_or_says_that_it_does_not(caplog):
    pool, options = liepool.build_pool(molecule("LiH")), {"selection": "gain", "target_error": 1e-3}
    assert {string for string, _ in liepool.run(molecule("LiH"), "mb-adapt", pool=pool, **options).ansatz} <= set(pool)
    assert "Z chains" not in caplog.text
    liepool.run(molecule("LiH"), "mb-adapt", pool=pool, y_placement="cycled", **options)
    assert "also tries the pool without its Z chains" in caplog.text
