rule run_cpu:
    """Checkpoints are not outputs: Snakemake deletes those of a killed job, and the next attempt needs them."""
    input:
        steering.inputs("run", campaign.run_inputs),
    output:
        f"{ROOT}/{{run}}/summary.json",
        f"{ROOT}/{{run}}/ansatz.csv",
    log:
        f"{ROOT}/logs/{{run}}.log",
    threads: lambda wildcards: campaign.allocation(campaign.runs[wildcards.run]).threads
    resources:
        **campaign.run_job(),
    params:
        arguments=lambda wildcards: campaign.run_arguments(wildcards.run),
    shell:
        "{resources.liepool} run {params.arguments:q} {resources.execution} >> {log:q} 2>&1"


use rule run_cpu as run_gpu with:
    wildcard_constraints:
        run=campaign.gpu_runs,


ruleorder: run_gpu > run_cpu
