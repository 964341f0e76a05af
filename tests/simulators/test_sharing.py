import itertools
import json
import os
import random
import subprocess
import sys

import numpy as np
import pytest
from support.commands import HOST_GPU, MPIEXEC, summary
from support.molecules import ROOT, integrals
from support.shared_runs import RUNS

import liepool
from liepool.algebra import f2
from liepool.simulators.dense.mpi.sweeps import plan_parcels, plan_stages
from liepool.simulators.dense.sector import Sector, part_bits


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    done = {}

    def run(ranks, device="cpu", *names, **environment):
        if (key := (ranks, device, names)) not in done:
            done[key] = tmp_path_factory.mktemp("runs")
            paths = {"PYTHONPATH": f"{ROOT / 'tests'}:{HOST_GPU}", "HOST_GPU_COUNT": "8"}
            command = [*MPIEXEC, "-n", str(ranks), sys.executable, "-m", "support.shared_runs", done[key], device]
            subprocess.run([*command, *names], env=os.environ | paths | environment, check=True, timeout=600)
        return done[key]

    return run


@pytest.mark.xdist_group("sharing")
@pytest.mark.parametrize("ranks", [3, 8])
def test_any_number_of_ranks_gives_the_same_bits_in_every_method(runs, ranks):
    alone, shared = runs(1), runs(ranks)
    for method in RUNS:
        ours, theirs = (liepool.load_run(folder / method) for folder in (shared, alone))
        assert ours.ansatz == theirs.ansatz, method
        assert ours.trace.drop(columns="error").equals(theirs.trace.drop(columns="error")), method
        assert ours.summary["fidelity"] == pytest.approx(theirs.summary["fidelity"], abs=1e-6)
        assert summary(shared / method)["energy"] < summary(shared / method)["hf_energy"] - 1e-3 or method == "tups"
        assert json.loads((shared / method / "share.json").read_text()) == pytest.approx(1 / ranks, rel=0.15)


def test_gpus_that_share_a_state_agree_with_one(runs):
    methods = "ni-ducc", "mb-adapt", "block-adapt"
    alone, shared = (runs(ranks, "cuda", *methods) for ranks in (1, 3))
    for method in methods:
        assert summary(shared / method)["energy"] == pytest.approx(summary(alone / method)["energy"], abs=1e-10)
        assert json.loads((shared / method / "share.json").read_text()) < 0.51


@pytest.mark.parametrize("ranks", [2, 3, 5, 8])
def test_swaps_make_each_group_local_and_parcels_carry_them_out(ranks):
    chance, bits, local_bits = random.Random(ranks), 11, 11 - part_bits(ranks)
    spans = [[chance.randrange(1, 2**bits) for _ in range(chance.randint(1, 4))] for _ in range(20)]
    part_cuts = -(-(np.arange(ranks + 1) << bits - local_bits) // ranks)
    stages, held = plan_stages(spans, bits, local_bits), np.arange(2**bits)
    assert [span for stage in stages for span in spans[stage.groups]] == spans
    assert 2 < len(stages) <= len(spans) + 1
    for stage in reversed(stages):
        if stage.swap:
            plans, before = [plan_parcels(stage.swap, local_bits, part_cuts, k) for k in range(ranks)], held.copy()

            def lines(parcels, peer):
                firsts = np.split(parcels.firsts, np.cumsum(parcels.counts))[peer]
                return firsts[:, None] ^ f2.xor_table(np.array(parcels.directions, np.int64))

            for sender, receiver in itertools.product(range(ranks), repeat=2):
                held[lines(plans[receiver][1], sender)] = before[lines(plans[sender][0], receiver)]
        assert (held[stage.addresses.on_each(np.arange(2**bits))] == np.arange(2**bits)).all()
        assert not any(stage.addresses(flip) >> local_bits for span in spans[stage.groups] for flip in span)


def test_a_rank_holds_whole_alpha_strings():
    sector = Sector.shared_by(integrals("H8"), [])
    owners = np.searchsorted(sector.cuts(8, least_bits=8), np.arange(sector.size), "right")
    alpha = sector.determinants() & f2.mask(range(0, 16, 2))
    assert len(set(owners)) == 8
    assert len(set(zip(alpha, owners, strict=True))) == len(set(alpha))


def test_plans_reach_past_32_bits():
    spans = [[random.Random(k).getrandbits(35) for k in range(first, first + 12)] for first in range(0, 60, 12)]
    swap = plan_stages(spans, 35, 33)[0].swap
    leaving, _ = plan_parcels(swap, 33, np.arange(5), 3)
    assert (leaving.firsts >> 33 == 3).all()
    assert sorted(swap.on_each(leaving.firsts) >> 33) == [0, 1, 2]
