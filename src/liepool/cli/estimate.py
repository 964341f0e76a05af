import json
from pathlib import Path
from typing import Annotated

import typer

from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import AsJson, MoleculePath, with_settings
from liepool.pools.options import PoolOptions


@with_settings
def estimate(
    molecule: MoleculePath,
    *,
    as_json: AsJson = False,
    site: Annotated[
        Path | None, typer.Option(help="Count this cluster's nodes and GPUs, not nodes of 64 GB and GPUs of 40.")
    ] = None,
    choices: PoolOptions,
    options: MoleculeOptions,
) -> None:
    """Show the qubits, the sector, the pool size, and the memory, nodes or GPUs that a run would need."""
    from liepool.campaign.cluster import fewest_ranks
    from liepool.campaign.site import Site, load_site
    from liepool.chemistry.molecule import load_molecule
    from liepool.runs.sizes import estimate_in, sizes
    from liepool.system.machine import available_memory, format_bytes

    cluster = load_site(site) if site else Site()
    found, available = sizes(load_molecule(molecule, **options.model_dump()).integrals, choices), available_memory()
    found |= {
        "nodes": fewest_ranks(cluster, estimate_in(found), "cpu"),
        "gpus": fewest_ranks(cluster, estimate_in(found), "cuda"),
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
        "memory, csr": f"{need(found['csr_bytes'])}, about {found['csr_entries']:.2g} entries",
        "memory, matrix-free": need(found["matrix_free_bytes"]),
        "this job has": format_bytes(available),
        f"nodes of {format_bytes(1e6 * cluster.cpu.memory_mb)}": found["nodes"] or "no number is enough",
        f"or GPUs of {format_bytes(1e6 * cluster.gpu.gpu_memory_mb)}": found["gpus"] or "no number is enough",
    }
    print("\n".join(f"{name:21}{value}" for name, value in rows.items()))
