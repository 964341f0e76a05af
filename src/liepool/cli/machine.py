"""The commands `estimate` and `doctor`: whether a run fits this machine, and whether the machine works."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from liepool.cli.options import AsJson, MoleculePath, with_settings
from liepool.pools.options import PoolOptions
from liepool.problems.options import SourceOptions


@with_settings
def estimate(
    molecule: MoleculePath,
    *,
    as_json: AsJson = False,
    site: Annotated[
        Path | None, typer.Option(help="Count this cluster's nodes and GPUs, not nodes of 64 GB and GPUs of 40.")
    ] = None,
    choices: PoolOptions,
    options: SourceOptions,
) -> None:
    """Show the qubits, the sector, the pool size, and the memory, nodes or GPUs that a run would need."""
    from liepool.campaign.cluster import Site, fewest_ranks, load_site
    from liepool.problems.sources import load, problem_of
    from liepool.runs.problem_folder import estimate_in, excitation_pool_bytes, sizes
    from liepool.simulators.selected.memory import default_bound, states_that_fit
    from liepool.system.machine import available_memory, format_bytes, format_count

    cluster = load_site(site) if site else Site()
    problem = problem_of(load(molecule, options))
    found, available = sizes(problem, choices), available_memory()
    exact = estimate_in(found)
    pool = excitation_pool_bytes(problem, choices)
    fits = exact.is_within_limits("matrix-free") and found["matrix_free_bytes"] <= available
    found |= {
        "simulator": "exact" if fits else "selected",
        "max_determinants": default_bound(problem, states_that_fit(problem, available)),
        "excitation_pool_bytes": pool,
        "max_determinants_beside_excitations": default_bound(problem, states_that_fit(problem, available - pool)),
        "nodes": fewest_ranks(cluster, exact, "cpu"),
        "gpus": fewest_ranks(cluster, exact, "cuda"),
    }
    if as_json:
        print(json.dumps(found | {"available_bytes": available}, indent=2))
        return

    def need(size: int) -> str:
        return f"{format_bytes(size)} ({'fits' if size <= available else 'does not fit'})"

    rows = {
        "qubits": found["qubits"],
        "sector": f"{found['sector_qubits']} qubits, a state of {format_bytes(8 * 2 ** found['sector_qubits'])}",
        "pool": f"{found['pool_size']} strings, a core of {found['core_size']}",
        "memory, csr": f"{need(found['csr_bytes'])}, about {format_count(found['csr_entries'])} entries",
        "memory, matrix-free": need(found["matrix_free_bytes"]),
        "for excitations only": need(found["excitation_bytes"]),
        "this job has": f"{format_bytes(available)}, so a pool of strings gets the {found['simulator']} simulator",
        "selected simulator": f"up to {found['max_determinants']:,} determinants",
        "pool of excitations": (
            f"{format_bytes(pool)}, beside which {found['max_determinants_beside_excitations']:,} determinants fit"
        ),
        f"nodes of {format_bytes(1e6 * cluster.cpu.memory_mb)}": found["nodes"] or "no number is enough",
        f"or GPUs of {format_bytes(1e6 * cluster.gpu.gpu_memory_mb)}": found["gpus"] or "no number is enough",
    }
    if found["electrons"] is None:
        del rows["for excitations only"]
    if not pool:
        del rows["pool of excitations"]
    print("\n".join(f"{name:21}{value}" for name, value in rows.items()))


def doctor(
    device: Annotated[
        Literal["cpu", "cuda"] | None,
        typer.Option(help="With cuda, a missing GPU is a failure, and the kernels are timed."),
    ] = None,
    ranks: Annotated[int | None, typer.Option(min=1, help="Fail unless MPI started this many ranks.")] = None,
    cuda_aware_mpi: Annotated[bool, typer.Option(help="Hand GPU memory straight to MPI.")] = False,
) -> None:
    """Check this node's kernels, MPI and GPU against the plain CPU result.

    Start it as you would a run: alone, or under mpiexec or srun. Exits with 1 if a check fails.
    """
    from liepool.runs.doctor import examine
    from liepool.simulators.choice import serve
    from liepool.simulators.ranks import joined

    with joined(ranks, device != "cpu") as world:
        if world.rank:
            return serve(world)
        healthy = True
        for name, passed, detail in examine(world, device, cuda_aware_mpi):
            print(f"{'skipped' if passed is None else 'ok' if passed else 'FAILED':8}{name}: {detail}", flush=True)
            healthy &= passed is not False
    raise typer.Exit(0 if healthy else 1)
