import os
import re
import subprocess
import sys

from liepool.campaign.workflow import Workflow, flags
from liepool.system.errors import InputError

# There is no `configfile:` line, since Snakemake would mix its molecules into those of a --configfile.
try:
    campaign = Workflow(workflow.config_settings.configfiles, dict(workflow.config_settings.config))
    PLOTS = [*campaign.figures(), *campaign.scans()]
except InputError as error:
    print(f"liepool: {error}", file=sys.stderr)
    sys.exit(2)

ROOT = campaign.root
MANIFEST = f"{ROOT}/campaign.json"


wildcard_constraints:
    geometry="[^/]+/[^/]+",
    pool="[^/]+/[^/]+/pools/[^/]+",
    run="[^/]+/[^/]+/runs/[^/]+",


def show_results():
    if (ROOT / "costs.md").exists():
        print(f"\nCosts at chemical accuracy\n\n{(ROOT / 'costs.md').read_text()}")
        print(f"The tables are in {ROOT}/ and the plots in {ROOT}/figures/")


def tabulate_what_finished():
    """A failed run stops the rule `tables`, but should not hide the other runs."""
    if os.path.exists(MANIFEST):
        subprocess.run([sys.executable, "-m", "liepool", "tables", MANIFEST], stdout=subprocess.DEVNULL)
        show_results()
        print(f"Runs that failed are marked as missing; their logs are in {ROOT}/logs/")
