from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import MoleculePath, Out, Replace, with_settings
from liepool.cli.verify import describe
from liepool.pools.options import PoolOptions


@with_settings
def pool(
    molecule: MoleculePath, *, out: Out, choices: PoolOptions, options: MoleculeOptions, replace: Replace = False
) -> None:
    """Build a molecule's pool and certify it.

    Writes pool.txt, core.txt (a minimal complete pool) and certificate.json.
    """
    from liepool.chemistry.molecule import load_molecule
    from liepool.runs.pool_building import CERTIFICATE, CORE, POOL, certified_pool
    from liepool.system.folder import OutputFolder

    loaded = load_molecule(molecule, **options.model_dump())
    inputs = {"molecule": loaded.fingerprint, **choices.model_dump()}
    folder = OutputFolder(out, "pool_inputs.json", (POOL, CORE, CERTIFICATE), inputs, replace)
    with folder.locked():
        built = certified_pool(loaded.integrals, choices, loaded.source)
        folder.claim()
        built.write(out)
    print(describe(built.certificate))
    print(f"{'written to':21}{out}: {built.starters} starters, a core of {len(built.core)}")
