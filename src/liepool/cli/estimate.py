import json

from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import AsJson, MoleculePath, with_settings
from liepool.pools.options import PoolOptions


@with_settings
def estimate(
    molecule: MoleculePath, *, as_json: AsJson = False, choices: PoolOptions, options: MoleculeOptions
) -> None:
    """Show the qubits, the sector, the pool size and the memory that a run would need."""
    from liepool.chemistry.molecule import load_molecule
    from liepool.runs.sizes import sizes
    from liepool.system.machine import available_memory, format_bytes

    found, available = (sizes(load_molecule(molecule, **options.model_dump()).integrals, choices), available_memory())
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
    }
    print("\n".join(f"{name:21}{value}" for name, value in rows.items()))
