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
    from liepool.runs.pool_building import PoolFolder

    built = PoolFolder(out).fill(load_molecule(molecule, **options.model_dump()), choices, replace)
    print(describe(built.certificate))
    print(f"{'written to':21}{out}: {built.starters} starters, a core of {len(built.core)}")
