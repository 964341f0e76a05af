"""The commands `init`, `integrals` and `tables`, which serve campaigns."""

from pathlib import Path
from typing import Annotated

import typer

from liepool.cli.options import MoleculePath, Out, Replace, with_settings
from liepool.problems.options import ExactMethod, SourceOptions, format_energy, is_molecule
from liepool.system.errors import InputError


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the campaign will live.")]) -> None:
    """Start a campaign folder: a Snakefile, configurations, a SLURM profile and environments.

    The rules stay in the package, so upgrading liepool upgrades them.
    """
    from liepool.campaign.templates import create_campaign

    create_campaign(folder)
    print(f"Edit {folder / 'config' / 'config.yaml'}, then run `snakemake --cores 2` in {folder}")


@with_settings
def integrals(
    molecule: MoleculePath,
    *,
    out: Out,
    options: SourceOptions,
    skip_fci: Annotated[bool, typer.Option("--skip-fci", help="Compute MP2 and CCSD(T) in place of it.")] = False,
    exact_method: Annotated[
        ExactMethod, typer.Option(help="`auto` is FCI where that fits, and otherwise extrapolated selected CI.")
    ] = "auto",
    replace: Replace = False,
) -> None:
    """Compute a molecule's integrals and exact energy once, for many runs.

    Writes integrals.fcidump or hamiltonian.txt, fci.json and fci.npz for `run --fci`, and estimate.json.
    """
    from liepool.chemistry.perturbation import describe_approximations
    from liepool.problems.exact import WantedEnergies
    from liepool.problems.sources import load, stored_name
    from liepool.runs.problem_folder import ProblemFolder

    loaded = load(molecule, options)
    if exact_method == "selected-ci" and not is_molecule(loaded.description):
        raise InputError(f"{molecule}: is a sum of Pauli strings, and --exact-method selected-ci needs a molecule")
    wanted = WantedEnergies(skip_fci, exact_method)
    known = ProblemFolder(out, stored_name(loaded.description)).fill(loaded, replace, wanted)
    if not is_molecule(loaded.description):
        exact = "no exact energy" if known.fci_energy is None else f"exact {format_energy(known.fci_energy)}"
        print(f"reference {format_energy(known.hf_energy)}, {exact}")
        return
    others = [describe_approximations(known.approximations)] if known.approximations else []
    if known.extrapolation:
        others.append(f"selected CI {known.fci_energy:.6f} ± {known.exact_uncertainty:.1e} Ha")
    elif known.states:
        others.append(f"FCI {known.fci_energy:.9f} Ha")
    start = "reference" if "root" in loaded.description else "Hartree-Fock"
    print(f"{start} {known.hf_energy:.9f} Ha, {', '.join(others) or 'no FCI'}")


def tables(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A campaign's configuration.")] = Path(
        "config/config.yaml"
    ),
    tables: Annotated[bool, typer.Option(help="Write the tables, and show the costs.")] = True,
    figures: Annotated[bool, typer.Option(help="Draw the figures, and write the report.")] = True,
) -> None:
    """Make a campaign's tables and figures from the runs that have finished so far.

    The workflow does this at its end. Run it from the campaign's folder.
    """
    from liepool.campaign.aggregate import write_figures, write_tables
    from liepool.campaign.config import load_config
    from liepool.campaign.jobs import Campaign
    from liepool.campaign.survey import Survey

    campaign = Campaign(*load_config([config]))
    survey = Survey(campaign)
    if tables:
        print(write_tables(campaign, survey), end="")
    if figures:
        write_figures(campaign, survey)
