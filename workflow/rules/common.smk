from liepool.campaign.launch import Launcher
from liepool.campaign.steering import Steering, refuse
from liepool.campaign.workflow import Workflow
from liepool.system.errors import InputError

# There is no `configfile:` line, since Snakemake would mix its molecules into those of a --configfile.
try:
    campaign = Workflow.of(workflow)
    PLOTS = [*campaign.figures(), *campaign.scans()]
    steering = Steering(campaign, workflow)
    launcher = Launcher(workflow)
except InputError as error:
    raise refuse(error) from None

# Snakemake puts a module's prefix before paths under ROOT. Those from `campaign` have it, and are marked `local`.
ROOT = campaign.declared_root
CPU_ENV, GPU_ENV = launcher.environment("cpu"), launcher.environment("gpu")


# Users' text reaches a rule only as the value of a function in `params`, where braces are not wildcards.
wildcard_constraints:
    geometry="[^/]+/[^/]+",
    pool="[^/]+/[^/]+/pools/[^/]+",
    run="[^/]+/[^/]+/runs/[^/]+",
