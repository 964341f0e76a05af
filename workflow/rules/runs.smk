rule make_way:
    """Keeps what is in a run's folder, before Snakemake deletes the outputs of that run's job."""
    input:
        # Nothing is moved for a molecule that cannot be read.
        lambda wildcards: ancient(local(campaign.run_inputs(wildcards.run)[0])),
    output:
        temp(touch(local(f"{steering.clearances}/{{run}}"))),
    log:
        f"{ROOT}/logs/{{run}}.make_way.log",
    localrule: True
    conda:
        CPU_ENV
    resources:
        runtime=1,
    params:
        python=lambda wildcards: launcher.python,
        clearance=steering.clearance,
    shell:
        "{params.python} -m liepool.campaign.upkeep {params.clearance:q} 2>&1 | tee {log:q} >&2"


rule run_cpu:
    """Checkpoints are not outputs: Snakemake deletes those of a killed job, and the next attempt needs them."""
    input:
        steering.inputs("run", campaign.run_inputs),
    output:
        f"{ROOT}/{{run}}/summary.json",
        f"{ROOT}/{{run}}/ansatz.csv",
    log:
        f"{ROOT}/logs/{{run}}.log",
    conda:
        CPU_ENV
    threads: lambda wildcards: launcher.threads(campaign.allocation(campaign.runs[wildcards.run]))
    resources:
        **campaign.run_job(launcher),
    params:
        arguments=lambda wildcards: campaign.run_arguments(wildcards.run),
    shell:
        "{resources.liepool} run {params.arguments:q} {resources.execution} >> {log:q} 2>&1"


use rule run_cpu as run_gpu with:
    wildcard_constraints:
        run=campaign.gpu_runs,
    conda:
        GPU_ENV


ruleorder: run_gpu > run_cpu


rule noise:
    """A finished run at each of the campaign's gate errors."""
    input:
        steering.inputs("noise", lambda run: [campaign.first_output("run", run)]),
    output:
        f"{ROOT}/noise/{{run}}.json",
    log:
        f"{ROOT}/logs/{{run}}.noise.log",
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher, "liepool.campaign.noise", memory_mb=4_000, minutes=60),
    params:
        arguments=lambda wildcards: campaign.noise_arguments(wildcards.run),
    shell:
        "{resources.liepool} {params.arguments:q} > {log:q} 2>&1"
