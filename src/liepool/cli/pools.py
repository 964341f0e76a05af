"""The commands `pool` and `verify`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from liepool.cli.options import AsJson, MoleculePath, Out, Replace, with_settings
from liepool.pools.options import PoolOptions
from liepool.problems.options import SourceOptions
from liepool.system.errors import InputError
from liepool.system.settings import as_option

if TYPE_CHECKING:
    from liepool.pools.certificate import Certificate


@with_settings
def pool(
    molecule: MoleculePath, *, out: Out, choices: PoolOptions, options: SourceOptions, replace: Replace = False
) -> None:
    """Build the pool of a molecule or a Hamiltonian, and certify it.

    Writes pool.txt, core.txt (a minimal complete pool) and certificate.json.
    """
    from liepool.problems.sources import load
    from liepool.runs.pool_folder import PoolFolder

    built = PoolFolder(out).fill(load(molecule, options), choices, replace)
    print(describe(built.certificate))
    print(f"{'written to':21}{out}: {built.starters} starters, a core of {len(built.core)}")


@with_settings
def verify(
    pool: Annotated[Path, typer.Argument(metavar="POOL", help="Pauli strings, one a line.")],
    *,
    symmetries: Annotated[
        Literal["spin", "none", "pool"] | None,
        typer.Option(help="The target keeps the spin parities (the default), nothing, or all that the pool keeps."),
    ] = None,
    molecule: Annotated[
        Path | None, typer.Option(help="The target keeps the symmetries of this molecule or Hamiltonian.")
    ] = None,
    as_json: AsJson = False,
    repair: Annotated[Path | None, typer.Option(metavar="OUT", help="Write the pool, completed, to this file.")] = None,
    qubits: Annotated[
        int | None, typer.Option(min=1, help="For sparse strings that leave the last qubits out.")
    ] = None,
    cross_check: Annotated[bool, typer.Option("--cross-check", help="Confirm the rank of Γ with galois.")] = False,
    options: SourceOptions,
) -> None:
    """Say exactly whether a pool is complete, and if not, why.

    Exits with 0 if it is and with 1 if it is not.
    """
    from liepool.pools.certificate import certify, confirm_rank
    from liepool.pools.core import repaired
    from liepool.pools.library import named_target
    from liepool.pools.poolfile import declared_qubits, read_pool, write_pool
    from liepool.pools.target import Target
    from liepool.problems.sources import load, problem_of

    if not molecule and (given := options.model_fields_set - {"qiskit_order"}):
        raise InputError(f"{as_option(min(given))} needs --molecule")
    if repair and repair.exists() and pool.exists() and repair.samefile(pool):
        raise InputError(f"{repair}: is the pool itself; give --repair another file")
    loaded = load(molecule, options) if molecule else None
    strings = read_pool(pool, loaded.qubits if loaded else qubits, options.qiskit_order)
    width = strings[0].qubits if strings else declared_qubits(pool)
    if loaded and not symmetries:
        target = Target(width, tuple(problem_of(loaded).symmetries))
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
