from liepool.chemistry.options import MoleculeOptions
from liepool.cli.options import MoleculePath, Out, Replace, with_settings


@with_settings
def integrals(molecule: MoleculePath, *, out: Out, options: MoleculeOptions, replace: Replace = False) -> None:
    """Compute a molecule's integrals and FCI energy once, for many runs.

    Writes integrals.fcidump, fci.json and fci.npz for `run --fci`, and estimate.json.
    """
    from liepool.chemistry.fcidump import format_fcidump
    from liepool.chemistry.molecule import load_molecule
    from liepool.chemistry.reference import FILE, STATE_FILE, Reference
    from liepool.runs.sizes import sizes
    from liepool.system.files import write_atomically, write_json
    from liepool.system.folder import OutputFolder

    loaded = load_molecule(molecule, **options.model_dump())
    fcidump, fci, estimate = (out / name for name in ("integrals.fcidump", FILE, "estimate.json"))
    files = (fcidump.name, fci.name, STATE_FILE, estimate.name)
    folder = OutputFolder(out, "molecule_inputs.json", files, {"molecule": loaded.fingerprint}, replace, [molecule])
    with folder.locked():
        reference = Reference.of(loaded.integrals)
        folder.claim()
        write_atomically(fcidump, format_fcidump(loaded.integrals))
        reference.write(fci)
        write_json(estimate, sizes(loaded.integrals))
    reference.warn(loaded.source)
    print(
        f"Hartree-Fock {reference.hf_energy:.9f} Ha"
        + (f", FCI {reference.fci_energy:.9f} Ha" if reference.exact else "")
    )
