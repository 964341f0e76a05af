"""A user's function gets all that a built-in method gets."""

import itertools
import json
import os
import shutil

import numpy as np
import pytest
from support import whole_space
from support.commands import HOST_GPU, call, spawn, summary
from support.exports import exported
from support.molecules import ROOT, integrals, molecule, some_blocks
from support.own_methods import as_file, by_our_optimiser, steepest

import liepool

EXAMPLES = ROOT / "config" / "methods"


def results(folder):
    return [(folder / name).read_bytes() for name in ("ansatz.csv", "trace.csv")]


def energy_and_cnots(folder, *options):
    circuit, energy = exported(folder, *options)
    return energy, circuit.num_nonlocal_gates()


def test_each_measurement_is_right_and_is_charged_as_the_manual_says():
    seen = {}

    def method(meter):
        generators, angles = meter.pool[:3], np.array([0.3, -0.2, 0.1])
        (wide,) = some_blocks(found, 1)
        seen["calls"] = generators, angles, wide
        seen["energy"] = meter.energy(generators, angles)
        seen["gradient"] = meter.energy_and_gradient(generators, angles)[1]
        seen["pool"] = meter.pool_gradients(generators, angles, [meter.pool[5], wide])
        seen["probabilities"] = meter.probabilities(generators, angles)
        seen["cnots"] = meter.cnots(generators)
        seen["public"] = [name for name in dir(meter) if not name.startswith("_")]
        yield generators, angles

    found = integrals("H4")
    run = liepool.run(molecule("H4"), method, spin_penalty=0)
    generators, angles, wide = seen["calls"]
    state = whole_space.rotate(whole_space.determinant(8, 2, 2), zip(generators, angles, strict=True))
    assert run.energy == pytest.approx(whole_space.expectation(whole_space.hamiltonian_of(found), state))
    assert seen["energy"] >= run.energy - 1e-12
    assert seen["probabilities"] == pytest.approx({k: p for k, p in enumerate(abs(state) ** 2) if p > 1e-12})
    assert (len(seen["gradient"]), len(seen["pool"])) == (3, 1 + len(wide.classes))
    assert seen["cnots"] == run.summary["cnots"] == sum(2 * (string.weight - 1) for string in generators)
    assert run.summary["evaluations"] == 1 + 1 + len(seen["pool"]) + 1
    assert run.summary["shift_evaluations"] == 1 + 7 + 2 * len(seen["pool"]) + 1
    assert (run.summary["stop_reason"], len(run.trace)) == ("finished", 2)
    # Anything more could lead to the exact energy, and would have to stay for ever.
    assert set(seen["public"]) == {
        *("energy", "energy_and_gradient", "pool_gradients", "minimise", "probabilities", "cnots"),
        *("problem", "pool", "rng", "uncertainty", "gradient_errors", "shots_left"),
    }


def test_its_energies_have_the_penalties_of_the_built_in_methods():
    def method(meter):
        generators, angles = meter.pool[:6], np.linspace(0.2, 0.7, 6)
        expected = liepool.Simulator(meter.problem, generators, penalised=True)
        energy, gradient = meter.energy_and_gradient(generators, angles)
        assert energy > liepool.Simulator(meter.problem, generators).energy(angles) + 1e-4
        assert np.hstack([energy, gradient]) == pytest.approx(np.hstack(expected.energy_and_gradient(angles)))
        assert meter.pool_gradients(generators, angles) == pytest.approx(expected.pool_gradients(angles, meter.pool))
        assert liepool.verify(meter.pool, meter.problem).complete
        assert len(liepool.hamiltonian_to("qiskit", meter.problem)) == len(meter.problem.terms())
        yield generators, angles

    assert liepool.run(molecule("H4 stretched"), method).summary["spin_weight"] > 0


def test_qeb_adapt_written_as_a_function_is_the_built_in_one():
    """So that the built-in ones have no private advantage."""

    def qeb(meter):
        generators, angles = [], np.zeros(0)
        scales = np.array([meter.problem.gap(block.string.x) for block in meter.pool]) ** -0.5 / np.sqrt(2)
        while True:
            best = np.argmax((abs(meter.pool_gradients(generators, angles)) * scales).round(9))
            generators = [*generators, meter.pool[best]]
            angles = meter.minimise(generators, np.append(angles, 0.0), 6)
            yield generators, angles

    ours = liepool.run(molecule("H4 skew"), "qeb-adapt", target_error=1e-4)
    theirs = liepool.run(molecule("H4 skew"), qeb, target_error=1e-4, pool_kind="qubit-excitations", spin_penalty=0)
    columns = ["energy", "parameters", "evaluations", "shift_evaluations"]
    assert theirs.trace[columns].to_numpy() == pytest.approx(ours.trace[columns].to_numpy(), abs=1e-9)


@pytest.mark.parametrize("name", ["greedy_adapt", "qubit_adapt", "k_upccgsd"])
def test_the_examples_are_short_and_reach_chemical_accuracy(name, tmp_path):
    assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 80
    run = liepool.run(molecule("LiH", frozen_core=1), f"{EXAMPLES / name}.py:{name}", tmp_path, target_error=1.6e-3)
    assert run.summary["stop_reason"] == "target_error"
    assert energy_and_cnots(tmp_path) == pytest.approx((run.energy, run.summary["cnots"]), abs=1e-9)


@pytest.mark.parametrize("simulator", ["exact", "selected"])
@pytest.mark.parametrize("pool_kind", ["strings", "fermionic-excitations"])
@pytest.mark.parametrize("coupling", [None, "line"])
def test_generators_that_leave_the_sector_or_the_counts_are_really_applied(simulator, pool_kind, coupling, tmp_path):
    def method(meter):
        generators = [liepool.excitation(8, [2, 3], [4, 5]), liepool.excitation(8, [2], [4]), "YIZIIIII", "XZZZZYII"]
        generators += some_blocks(integrals("H4"), 2)
        for count in range(1, len(generators) + 1):
            size = liepool.Simulator(meter.problem, generators[:count]).size
            yield generators[:count], np.sin(np.arange(1.0, size + 1))

    run = liepool.run(molecule("H4"), method, tmp_path, simulator=simulator, pool_kind=pool_kind, coupling=coupling)
    assert run.summary["sector_qubits"] == 8
    for step, row in run.trace.iterrows():
        assert energy_and_cnots(tmp_path, f"--step={step}") == pytest.approx((row["energy"], row["cnots"]), abs=1e-8)


@pytest.mark.parametrize(("unit", "constant"), [(1.0, 0.0), (1e-21, 0.0), (3e6, 4e9)])
def test_a_sum_is_seen_in_its_own_units(unit, constant, tmp_path):
    terms = [("ZZII", -1), ("IZZI", -1), ("IIZZ", -1), *(("I" * k + "X" + "I" * (3 - k), 0.7) for k in range(4))]
    (tmp_path / "h.txt").write_text("".join(f"{unit * c!r} {s}\n" for s, c in terms) + f"{constant!r} IIII\n")
    matrix = sum(c * whole_space.pauli(s) for s, c in terms)

    def method(meter):
        start = np.eye(16)[meter.problem.reference]
        energy, (gradient,) = meter.energy_and_gradient(["YZII"], [0.3])
        expected = [whole_space.expectation(matrix, whole_space.rotate(start, [("YZII", x)])) for x in (0.3, 0.3001)]
        assert (energy - constant) / unit == pytest.approx(expected[0], abs=1e-9)
        assert gradient / unit == pytest.approx((expected[1] - expected[0]) / 1e-4, abs=1e-3)
        yield from by_our_optimiser(meter)

    run = liepool.run(tmp_path / "h.txt", method, target_error=1e-4 * unit)
    assert (run.energy - constant) / unit == pytest.approx(np.linalg.eigvalsh(matrix.toarray())[0], abs=1e-4)


def test_on_selected_determinants_a_replay_decides(tmp_path):
    options = {"simulator": "selected", "target_error": 5e-3, "pool_kind": "fermionic-excitations"}
    run = liepool.run(molecule("H8"), by_our_optimiser, tmp_path, options={"batch": 20}, **options)
    assert (run.summary["stop_reason"], run.summary["determinants"] > 1000) == ("target_error", True)
    strings, angles = zip(*run.ansatz, strict=True)
    true = liepool.Simulator(tmp_path / "integrals.fcidump", strings).energy(angles)
    assert abs(true - run.energy) <= run.summary["truncation_error"] + 1e-9


@pytest.mark.parametrize("method", [steepest, by_our_optimiser])
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_interruptions_and_failures_cost_no_evaluation_and_change_no_bit(method, error, tmp_path, evaluations):
    liepool.run(molecule("H4 stretched"), method, tmp_path / "whole", target_error=1e-5)
    needed, evaluations["error"] = evaluations["done"], error
    for _ in range(5):
        evaluations["stop_at"] = evaluations["done"] + needed // 6
        with pytest.raises(error):
            liepool.run(molecule("H4 stretched"), method, tmp_path / "cut", target_error=1e-5)
    liepool.run(molecule("H4 stretched"), method, tmp_path / "cut", target_error=1e-5)
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
    assert evaluations["done"] == 2 * needed


@pytest.mark.parametrize("method", [steepest, by_our_optimiser])
@pytest.mark.parametrize("first", [{"target_error": 1e-2}, {"max_evaluations": 70}, {"max_parameters": 4}])
def test_an_extended_run_is_the_run_with_the_new_rules(method, first, tmp_path, evaluations, caplog):
    whole = liepool.run(molecule("H4"), method, tmp_path / "whole", target_error=1e-5)
    needed = evaluations["done"]
    short = liepool.run(molecule("H4"), method, tmp_path / "cut", **{"target_error": 1e-5} | first)
    assert (short.summary["stop_reason"], short.error > whole.error) == (*first, True)
    assert short.summary["evaluations"] <= first.get("max_evaluations", np.inf)
    assert whole_space.replay(short.folder)[0] == pytest.approx(short.energy, abs=1e-10)
    liepool.run(molecule("H4"), method, tmp_path / "cut", target_error=1e-5, extend=True)
    assert (results(tmp_path / "cut"), evaluations["done"]) == (results(whole.folder), 2 * needed)
    assert "did not repeat" not in caplog.text


def test_a_function_that_does_not_repeat_itself_gets_no_stale_answer(tmp_path, caplog):
    choices = [0, 7]

    def fickle(meter):
        generators = [meter.pool[choices.pop(0)]]
        expected = liepool.Simulator(meter.problem, generators, penalised=True).energy([0.4])
        assert meter.energy(generators, [0.4]) == pytest.approx(expected)
        yield generators, [0.4]
        if choices:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        liepool.run(molecule("H4"), fickle, tmp_path)
    run = liepool.run(molecule("H4"), fickle, tmp_path)
    assert whole_space.replay(tmp_path)[0] == pytest.approx(run.energy, abs=1e-10)
    assert "only from meter.rng" in caplog.text


def test_a_budget_cannot_be_caught_and_a_flat_method_ends():
    def stubborn(meter):
        while True:
            try:
                meter.energy([], [])
            except Exception:
                pytest.fail("the budget was caught")

    def flat(meter):
        yield from itertools.repeat(([], []))

    assert liepool.run(molecule("H2"), stubborn, max_evaluations=5).summary["evaluations"] == 5
    assert liepool.run(molecule("H2"), flat).summary["stop_reason"] == "energy_tolerance"


def test_the_result_is_the_last_yield_or_else_the_last_optimum():
    def multi_start(meter):
        yield meter.pool[:2], [0.1, 0.1]
        meter.minimise(meter.pool, np.ones(len(meter.pool)), record=True)
        meter.energy([], [])

    def too_curious(meter):
        angles = meter.minimise(meter.pool, np.zeros(len(meter.pool)))
        print(meter.energy(meter.pool, angles))
        yield meter.pool, angles

    first, second = (liepool.run(molecule("H4"), method, max_evaluations=6) for method in (multi_start, too_curious))
    assert [angle for _, angle in first.ansatz] == [0.1, 0.1]
    assert first.energy == first.trace["energy"][1] == pytest.approx(whole_space.replay(first.folder)[0])
    assert (second.summary["stop_reason"], second.error < 0.05) == ("max_evaluations", True)


def test_a_method_may_change_the_working_folder(tmp_path, monkeypatch):
    def wandering(meter):
        os.chdir("elsewhere")
        yield ["YXXX"], [0.1]

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    liepool.run(molecule("H2"), wandering, "out", checkpoint_seconds=0)
    assert (len(liepool.load_run("out").trace), [*(tmp_path / "elsewhere").iterdir()]) == (2, [])


def test_the_seed_decides_its_random_numbers():
    method = f"{EXAMPLES}/k_upccgsd.py:k_upccgsd"
    first, again, other = (liepool.run(molecule("H4"), method, seed=k, max_evaluations=3).ansatz for k in (1, 1, 2))
    assert first == again != other


def test_a_warm_start_stands_in_front_or_is_handed_over(tmp_path):
    cold = liepool.run(molecule("H4 short"), steepest, tmp_path / "cold", target_error=1e-3)
    warm = liepool.run(molecule("H4"), steepest, tmp_path / "warm", target_error=1e-6, start_from=cold)
    assert [string for string, _ in warm.ansatz[: len(cold.ansatz)]] == [string for string, _ in cold.ansatz]
    assert (warm.trace["cnots"][1], warm.error <= 1e-6) == (cold.summary["cnots"], True)
    assert whole_space.replay(warm.folder)[0] == pytest.approx(warm.energy, abs=1e-10)
    assert liepool.run(molecule("H4"), "mb-adapt", target_error=1e-3, start_from=cold).error <= 1e-3

    method, options = f"{EXAMPLES}/k_upccgsd.py:k_upccgsd", {"target_error": 2e-3, "options": {"k": 3}}
    first = liepool.run(molecule("H4"), method, tmp_path / "first", **options)
    second = liepool.run(molecule("H4"), method, tmp_path / "second", start_from=first, **options)
    assert (second.summary["parameters"], second.summary["evaluations"]) == (first.summary["parameters"], 1)
    further = liepool.run(molecule("H4"), method, second.folder, extend=True, **options | {"target_error": 1e-3})
    assert (further.error <= 1e-3, further.trace["energy"][1]) == (True, second.energy)
    with pytest.raises(liepool.InputError, match="a run of your own method"):
        liepool.run(molecule("H4"), "qeb-adapt", start_from=first)


def test_our_optimiser_rotates_the_orbitals_and_no_other_can(tmp_path):
    options = {"optimise_orbitals": True, "max_parameters": 6}
    run = liepool.run(molecule("H4 skew"), by_our_optimiser, tmp_path, **options)
    assert run.energy < liepool.run(molecule("H4 skew"), by_our_optimiser, max_parameters=6).energy - 1e-5
    assert [energy_and_cnots(tmp_path, f"--step={k}")[0] for k in range(3)] == pytest.approx(list(run.trace["energy"]))
    with pytest.raises(liepool.InputError, match=r"only meter\.minimise rotates"):
        liepool.run(molecule("H4 skew"), steepest, **options)


def test_an_optimised_circuit_keeps_its_own_orbitals_while_others_are_tried():
    def best_of_two(meter, *, tries):
        yield [], []
        first = meter.minimise(meter.pool[:3], np.zeros(3))
        for _ in range(tries):
            meter.minimise(meter.pool[-3:], np.ones(3))
        yield meter.pool[:3], first

    runs = [liepool.run(molecule("H4 skew"), best_of_two, options={"tries": k}, optimise_orbitals=True) for k in (0, 1)]
    assert runs[0].energy == runs[1].energy


def test_a_run_that_has_lost_its_hamiltonian_measures_again(tmp_path, evaluations):
    liepool.run(molecule("H4"), by_our_optimiser, tmp_path, max_parameters=6)
    needed = evaluations["done"]
    (tmp_path / "integrals.fcidump").unlink()
    run = liepool.run(molecule("H4"), by_our_optimiser, tmp_path, max_parameters=6)
    assert (evaluations["done"], whole_space.replay(tmp_path)[0]) == (2 * needed, pytest.approx(run.energy, abs=1e-10))


@pytest.mark.parametrize("method", [by_our_optimiser, "mb-adapt", "ni-ducc"])
def test_a_pool_of_blocks(method, tmp_path):
    pairs = itertools.product(itertools.combinations(range(4), 2), itertools.combinations(range(4, 8), 2))
    pool = [liepool.excitation(8, full, empty) for full, empty in pairs if sum(full) % 2 == sum(empty) % 2]
    run = liepool.run(molecule("H4 short"), method, tmp_path, pool=pool, target_error=1.6e-3)
    assert (run.summary["stop_reason"], run.summary["pool_size"]) == ("target_error", len(pool))
    assert energy_and_cnots(tmp_path) == pytest.approx((run.energy, run.summary["cnots"]), abs=1e-9)
    assert liepool.run(molecule("H4 short"), method, tmp_path, pool=pool, target_error=1e-3, extend=True).error <= 1e-3
    with pytest.raises(liepool.InputError, match="another pool"):
        liepool.run(molecule("H4 short"), method, tmp_path, pool=pool[1:], target_error=1e-3)


@pytest.mark.parametrize(("ranks", "device"), [(2, "cpu"), (1, "cuda")])
def test_ranks_and_a_gpu_follow_a_function_into_a_larger_sector(ranks, device, xyz, tmp_path):
    method = f"{EXAMPLES}/k_upccgsd.py:k_upccgsd"
    expected = liepool.run(molecule("LiH"), method, options={"k": 1}, max_evaluations=3)
    options = ["--method", method, "--option=k=1", "--max-evaluations=3", f"--device={device}"]
    done = spawn("run", xyz("LiH"), *options, "--out", tmp_path / "out", ranks=ranks, env={"PYTHONPATH": HOST_GPU})
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "out")["energy"] == pytest.approx(expected.energy, abs=1e-9)


FAULTS = {
    "yield meter.pool": "line 3: should yield (generators, angles)",
    "yield": "line 3: should yield (generators, angles), not None",
    "yield ['YXXX'], [0.1, 0.2]": "line 3: the yield: angles: should be 1 finite real numbers",
    "yield ['YXXX'], [float('nan')]": "angle 1 is nan",
    "yield [0.1], ['YXXX']": "generator 1: is a float",
    "yield ['XXXX'], [0.1]": "even number of Y",
    "yield [liepool.Block(liepool.PauliString.parse('YXXI'), (3,))], [0.1]": "has no circuit",
    "yield [], meter.energy(['YX'], [0.1])": "line 3: meter.energy: generators: generator 1: has 2 qubits",
    "return ['YXXX'], [0.1]": "has no yield",
    "yield {'YXXX'}, [0.1]": "is a set, which has no order",
    "yield [], []; return ['YXXX'], [0.1]": "returns an ansatz, which would be lost",
    "import concurrent.futures as f; yield f.ThreadPoolExecutor().submit(meter.energy, [], []).result()": "thread",
    "yield exit(0)": "called exit(0)",
    "yield (": "line 3: is not valid Python",
}


@pytest.mark.parametrize("line", FAULTS)
def test_a_wrong_yield_or_call_gets_one_line(line, xyz, tmp_path):
    (tmp_path / "m.py").write_text(f"import liepool; from sys import exit\ndef m(meter):\n    {line}\n")
    done = call("run", xyz("H2"), f"--method={tmp_path}/m.py:m", "--out", tmp_path / "out")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert FAULTS[line] in done.stderr.splitlines()[-1] and "m.py" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--option=shar=0.1"], "has no option 'shar'; did you mean 'share'?"),
        (["--option=share=0,3"], "share: should be a number, not '0,3'"),
        (["--option=share"], "should be KEY=VALUE"),
        (["--method=mine.py:stepest"], "has no function 'stepest'; did you mean 'steepest'?"),
        (["--method=mine.py"], "needs the name of its function"),
        (["--method=absent.py:f"], "absent.py: cannot be read"),
        (["--method=absent.module:f"], "there is no such Python module"),
        (["--method=mb-adpt"], "did you mean 'mb-adapt'?"),
        (["--method=mb-adapt", "--option=layers=2"], "mb-adapt has no option 'layers'"),
        (["--method=mb-adapt", "--option=batch=2", "--batch=3"], "batch is given twice"),
    ],
)
def test_a_wrong_name_or_option_is_refused_before_any_work(options, message, xyz, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_file(steepest, tmp_path / "mine.py")
    done = call("run", xyz("H2"), "--method=mine.py:steepest", *options, "--out", "out")
    assert (done.returncode, done.stderr.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert message in done.stderr


def test_an_exception_shows_the_users_own_traceback(xyz, tmp_path):
    (tmp_path / "m.py").write_text("def m(meter):\n    yield ['YXXX'], [0.1]\n    helper()\ndef helper():\n    1 / 0\n")
    done = call("run", xyz("H2"), f"--method={tmp_path}/m.py:m", "--out", tmp_path / "out")
    frames = [line for line in done.stderr.splitlines() if line.startswith("  File")]
    assert [frame.split("m.py")[1] for frame in frames] == ['", line 3, in m', '", line 5, in helper']
    assert (done.returncode, "ZeroDivisionError" in done.stderr) == (2, True)
    assert (tmp_path / "out" / "trace.csv").read_text().count("\n") == 3
    assert (tmp_path / "out" / "checkpoint.npz").exists()


def test_a_stored_run_needs_no_code(xyz, tmp_path):
    method = as_file(steepest, tmp_path / "mine.py")
    assert call("run", xyz("H4"), "--method", method, "--target-error=1e-3", "--out", tmp_path / "run").returncode == 0
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["settings"]["method"] == method
    (tmp_path / "mine.py").write_text("raise SystemError\n" + (tmp_path / "mine.py").read_text())
    moved = shutil.copytree(tmp_path / "run", tmp_path / "moved")
    for arguments in (["export", moved, "--step=1"], ["shots", moved], ["plot", moved, "--out", tmp_path / "p.png"]):
        assert call(*arguments).returncode == 0
    assert liepool.load_run(moved).natural_occupations().sum() == pytest.approx(4, abs=0.05)
