import sys
from pathlib import Path
from typing import Annotated

import typer


def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write, or - to print.  [default: RUN/circuit.qasm]")
    ] = None,
) -> None:
    """Write OpenQASM 2 that prepares a run's final state from |0…0⟩."""
    from liepool.interop.qasm import circuit_of
    from liepool.runs.records import CIRCUIT, load_run
    from liepool.system.files import write_atomically

    circuit, path = circuit_of(load_run(run)), out or run / CIRCUIT
    if str(path) == "-":
        print(circuit.qasm, end="")
        print(circuit.note, file=sys.stderr)
    else:
        write_atomically(path, circuit.qasm)
        print(f"{path}: {circuit.note}")
