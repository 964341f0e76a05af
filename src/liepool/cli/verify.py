import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import AsJson, QiskitOrder, with_settings
from liepool.system.errors import InputError

if TYPE_CHECKING:
    from liepool.pools.certificate import Certificate


@with_settings
def verify(
    pool: Annotated[Path, typer.Argument(metavar="POOL", help="Pauli strings, one a line.")],
    *,
    symmetries: Annotated[
        Literal["spin", "none", "pool"] | None,
        typer.Option(help="The target keeps the spin parities (the default), nothing, or all that the pool keeps."),
    ] = None,
    molecule: Annotated[Path | None, typer.Option(help="The target keeps this molecule's symmetries.")] = None,
    as_json: AsJson = False,
    repair: Annotated[Path | None, typer.Option(metavar="OUT", help="Write the pool, completed, to this file.")] = None,
    qubits: Annotated[
        int | None, typer.Option(min=1, help="For sparse strings that leave the last qubits out.")
    ] = None,
    qiskit_order: QiskitOrder = False,
    cross_check: Annotated[bool, typer.Option("--cross-check", help="Confirm the rank of Γ with galois.")] = False,
    options: MoleculeOptions,
) -> None:
    """Say exactly whether a pool is complete, and if not, why.

    Exits with 0 if it is and with 1 if it is not.
    """
    from liepool.chemistry.molecule import load_molecule
    from liepool.pools.certificate import certify, confirm_rank
    from liepool.pools.completion import repaired
    from liepool.pools.library import named_target
    from liepool.pools.poolfile import declared_qubits, read_pool, write_pool
    from liepool.pools.target import Target

    if not molecule and options.model_fields_set:
        raise InputError(f"--{min(options.model_fields_set).replace('_', '-')} needs --molecule")
    if repair and repair.exists() and pool.exists() and repair.samefile(pool):
        raise InputError(f"{repair}: is the pool itself; give --repair another file")
    loaded = load_molecule(molecule, **options.model_dump()) if molecule else None
    strings = read_pool(pool, loaded.qubits if loaded else qubits, qiskit_order)
    width = strings[0].qubits if strings else declared_qubits(pool)
    if loaded and not symmetries:
        target = Target(width, tuple(loaded.integrals.symmetries))
    else:
        target = named_target(symmetries or "spin", width, strings)
    certificate = certify(strings, target)
    if cross_check:
        confirm_rank(strings, certificate)
    print(json.dumps(certificate.as_json(), indent=2) if as_json else describe(certificate))
    if repair:
        mended = repaired(strings, target)
        write_pool(repair, mended, width)
        kept = sum(map(target.admits, strings))
        dropped = f", and {len(strings) - kept} outside the target left out" if kept < len(strings) else ""
        print(f"{repair}: complete, with {len(mended) - kept} added{dropped}", file=sys.stderr)
    if not certificate.complete:
        raise typer.Exit(1)


def describe(certificate: "Certificate") -> str:
    def answer(value: bool) -> str:
        return "yes" if value else "no"

    c, dimension = certificate, str(certificate.dimension)
    rank = f"rank Γ = {c.gamma_rank}, 2N − 4 = {2 * c.qubits - 4}; this sector needs {2 * c.sector_qubits}"
    rows = {
        "pool": f"{c.size} strings on {c.qubits} qubits; the target's sector has {c.sector_qubits}",
        "algebra": c.algebra if len(c.algebra) < 200 else "(see --json)",
        "dimension": f"{c.dimension:,}" if len(dimension) < 40 else f"about 10^{len(dimension) - 1} (see --json)",
        "paper's rank test": f"{'passes' if c.rank_test else 'fails'} ({rank})",
        "exact verdict": f"{'complete' if c.complete else 'NOT complete'}: {c.reason}",
        "minimal": answer(c.minimal),
        "bracket-independent": answer(c.bracket_independent),
        "reaches all states": answer(c.reaches_all_states),
    }
    return "\n".join(f"{name:21}{value}" for name, value in rows.items())
