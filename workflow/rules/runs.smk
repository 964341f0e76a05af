rule run_cpu:
    """Checkpoints are not outputs: Snakemake deletes those of a killed job, and the next attempt needs them."""
    input:
        unpack(lambda wildcards: campaign.run_inputs(campaign.runs[wildcards.run])),
    output:
        f"{ROOT}/{{run}}/summary.json",
        f"{ROOT}/{{run}}/ansatz.csv",
    log:
        f"{ROOT}/logs/{{run}}.log",
    threads: lambda wildcards: campaign.allocation(campaign.runs[wildcards.run]).threads
    resources:
        **campaign.run_job(),
    params:
        options=lambda wildcards: campaign.run_flags(campaign.runs[wildcards.run]),
        folder=lambda wildcards: f"{ROOT}/{wildcards.run}",
    shell:
        "{resources.liepool} run {input.integrals:q} --fci {input.fci:q} {params.options:q} {resources.execution}"
        " --out {params.folder:q} --replace >> {log:q} 2>&1"


use rule run_cpu as run_gpu with:
    wildcard_constraints:
        run="|".join(map(re.escape, campaign.gpu_runs)) or "(?!)",


ruleorder: run_gpu > run_cpu
