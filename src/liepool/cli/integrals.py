from typing import Annotated

import typer

from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import MoleculePath, Out, Replace, with_settings


@with_settings
def integrals(
    molecule: MoleculePath,
    *,
    out: Out,
    options: MoleculeOptions,
    skip_fci: Annotated[bool, typer.Option("--skip-fci", help="Compute MP2 and CCSD(T) in place of FCI.")] = False,
    replace: Replace = False,
) -> None:
    """Compute a molecule's integrals and FCI energy once, for many runs.

    Writes integrals.fcidump, fci.json and fci.npz for `run --fci`, and estimate.json.
    """
    from liepool.chemistry.molecule import load_molecule
    from liepool.chemistry.perturbation import describe_approximations
    from liepool.runs.geometry_folder import GeometryFolder

    loaded = load_molecule(molecule, **options.model_dump())
    reference = GeometryFolder(out).fill(loaded, replace, skip_fci)
    reference.warn(loaded.source)
    others = (
        f"FCI {reference.fci_energy:.9f} Ha" if reference.states else describe_approximations(reference.approximations)
    )
    print(f"Hartree-Fock {reference.hf_energy:.9f} Ha, {others or 'no FCI'}")
