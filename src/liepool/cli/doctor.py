from typing import Annotated, Literal

import typer


def doctor(
    device: Annotated[
        Literal["cpu", "cuda"] | None, typer.Option(help="With cuda, a missing GPU is a failure.")
    ] = None,
    ranks: Annotated[int | None, typer.Option(min=1, help="Fail unless MPI started this many ranks.")] = None,
    cuda_aware_mpi: Annotated[bool, typer.Option(help="Hand GPU memory straight to MPI.")] = False,
) -> None:
    """Check this node's kernels, MPI and GPU against the plain CPU result.

    Start it as you would a run: alone, or under mpiexec or srun. Exits with 1 if a check fails.
    """
    from liepool.runs.doctor import examine
    from liepool.simulator.assembly import serve
    from liepool.simulator.sharing.ranks import joined

    with joined(ranks, device != "cpu") as world:
        if world.rank:
            return serve(world)
        healthy = True
        for name, passed, detail in examine(world, device, cuda_aware_mpi):
            print(f"{'skipped' if passed is None else 'ok' if passed else 'FAILED':8}{name}: {detail}", flush=True)
            healthy &= passed is not False
    raise typer.Exit(0 if healthy else 1)
