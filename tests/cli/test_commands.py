import contextlib
import inspect
import json
import os
import pty
import re
import subprocess
import sys

import pytest
from support.commands import call, command, summary

import liepool
from liepool.cli import app
from liepool.cli.run import run as run_command
from liepool.methods.settings import RunSettings
from liepool.simulators.execution import Execution

CERTIFICATE = (
    "qubits size gamma_rank algebra dimension sector_qubits rank_test "
    "bracket_independent complete minimal reaches_all_states reason"
)
SUMMARY = (
    "format energy hf_energy fci_energy error qubits sector_qubits parameters cnots "
    "evaluations electrons spin_squared stop_reason settings versions"
)


def test_pool_then_verify_then_run_then_export(xyz, tmp_path):
    molecule, out = xyz("H4"), tmp_path / "with space"
    assert call("pool", molecule, "--out", out).returncode == 0
    assert set(CERTIFICATE.split()) <= json.loads((out / "certificate.json").read_text()).keys()
    verdict = call("verify", out / "core.txt", "--molecule", molecule, "--json", "--cross-check")
    assert (verdict.returncode, json.loads(verdict.stdout)["minimal"]) == (0, True)
    assert call("pool", molecule, "--preset", "paper", "--out", out).returncode == 2

    assert (
        call("run", molecule, "--method", "ni-ducc", "--layers", 2, "--pool", out / "pool.txt", "--out", out).returncode
        == 0
    )
    assert set(SUMMARY.split()) <= summary(out).keys()
    assert call("export", out).returncode == 0
    assert (out / "circuit.qasm").read_text() == call("export", out, "--out", "-").stdout


def test_verify_shows_both_verdicts_and_repairs(tmp_path):
    pool, mended = tmp_path / "pool.txt", tmp_path / "mended.txt"
    pool.write_text("YIXIII\nIYIXII\nXXIIII\n")
    done = call("verify", pool, "--repair", mended)
    assert done.returncode == 1
    assert "paper's rank test    fails" in done.stdout
    assert "exact verdict        NOT complete: string 3" in done.stdout
    assert "1 outside the target left out" in done.stderr
    assert call("verify", mended).returncode == 0
    assert [call("verify", pool, "--repair", out).returncode for out in (pool, ".")] == [2, 2]


def test_estimate_of_water(xyz):
    found = json.loads(call("estimate", xyz("H2O"), "--basis", "6-31g", "--json").stdout)
    assert (found["qubits"], found["sector_qubits"], found["core_size"]) == (26, 22, 44)
    assert found["csr_entries"] == pytest.approx(2.6e9, rel=0.02)
    assert "memory, matrix-free" in call("estimate", xyz("H2O"), "--active", 4, 4).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--basis", "cc-pvtz", "--simulator", "exact"], "--frozen-core"),
        (["--batch", "0"], "--batch: should be greater than or equal to 1"),
        (["--target-error", "nan"], "--target-error: should be a finite number"),
        (["--selection", "gain"], "selection by gain is for mb-adapt"),
        (["--pool", "absent.txt"], "absent.txt: cannot be read"),
        (["--device", "cuda"], "--device cuda"),
        (["--spin", "1"], "cannot have spin 1"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(xyz, tmp_path, options, message):
    done = call("run", xyz("H2O"), "--method", "ni-ducc", "--out", tmp_path / "out", *options)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "out" / "inputs.json").exists()


def test_every_option_has_help():
    import typer.main

    for name, subcommand in typer.main.get_command(app).commands.items():
        assert subcommand.help, name
        assert all(len(parameter.help or "") > 5 for parameter in subcommand.params), name


def test_help_imports_nothing_heavy():
    script = "import sys, liepool.cli; print({'numpy', 'numba', 'pyscf', 'pandas', 'galois'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_terminal_shows_progress(xyz, tmp_path):
    screen, terminal = pty.openpty()
    arguments = command("run", xyz("H2"), "--method=ni-ducc", "--out", tmp_path / "out")
    shown = b""
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        with contextlib.suppress(OSError):  # How a terminal says that the other end has closed.
            while chunk := os.read(screen, 4096):
                shown += chunk
    assert all(stage in shown for stage in (b"Hartree-Fock", b"FCI", b"building the pool", b"ni-ducc", b"0:00:0"))


def test_the_help_of_run_has_every_option_in_a_group_and_the_common_ones_first():
    text = call("run", "--help").stdout
    for name in (*RunSettings.model_fields, *Execution.model_fields, *inspect.signature(run_command).parameters):
        option = "option" if name == "options" else name.replace("_", "-")
        assert name == "molecule" or re.search(f"^  --{option}\\b", text, re.MULTILINE), name
    assert (
        text.index("Common options") < text.index("--target-error") < text.index("The molecule") < text.index("--basis")
    )


def test_init_overwrites_nothing(tmp_path):
    assert call("init", tmp_path).returncode == 0
    (tmp_path / "config" / "config.yaml").write_text("mine")
    assert call("init", tmp_path).returncode == 2
    assert (tmp_path / "config" / "config.yaml").read_text() == "mine"
    assert not list(tmp_path.rglob("*.smk"))


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(liepool, name).__doc__ for name in liepool.__all__)
