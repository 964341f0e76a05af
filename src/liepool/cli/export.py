import sys
from pathlib import Path
from typing import Annotated

import typer

from liepool.system.errors import InputError


def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write, or - to print.  [default: RUN/circuit.qasm]")
    ] = None,
    compile: Annotated[bool, typer.Option("--compile", help="Shorten the circuit with Qiskit's synthesis.")] = False,
    hamiltonian: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the Pauli strings to measure.")
    ] = None,
) -> None:
    """Write OpenQASM 2 that prepares a run's final state from |0…0⟩."""
    from liepool.interop.export import circuit_of, hamiltonian_text
    from liepool.runs.records import CIRCUIT, load_run
    from liepool.runs.run_folder import RunFolder
    from liepool.system.files import write_atomically

    finished, path, folder = load_run(run), out or run / CIRCUIT, RunFolder(run)
    taken = {(run / name).resolve() for name in (folder.record_name, *folder.files) if name != CIRCUIT}
    for file in filter(None, (path, hamiltonian)):
        if file.resolve() in taken:
            raise InputError(f"{file}: would overwrite a file of the run, or the circuit; choose another name")
        taken.add(file.resolve())
    circuit, reported = circuit_of(finished, compile), finished.summary["cnots"]
    note = f"{circuit.costs.cnots:,} CNOTs at depth {circuit.costs.depth:,}"
    note += f", where the run reports {reported:,}" if circuit.costs.cnots != reported else ""
    if hamiltonian:
        write_atomically(hamiltonian, hamiltonian_text(finished))
    if str(path) == "-":
        print(circuit.qasm, end="")
        print(note, file=sys.stderr)
    else:
        write_atomically(path, circuit.qasm)
        print(f"{path}: {note}")
