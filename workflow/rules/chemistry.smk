rule geometry:
    input:
        steering.inputs("geometry"),
    output:
        f"{ROOT}/{{geometry}}/geometry.xyz",
    log:
        f"{ROOT}/logs/{{geometry}}/geometry.log",
    localrule: True
    resources:
        runtime=1,
    params:
        text=lambda wildcards: campaign.geometries[wildcards.geometry].xyz,
    shell:
        "printf %s {params.text:q} > {output:q} 2> {log:q}"


rule integrals:
    """The command keeps what is still right, so Snakemake must not delete it first."""
    input:
        steering.inputs("integrals", campaign.integrals_inputs),
    output:
        f"{ROOT}/{{geometry}}/estimate.json",
        update(f"{ROOT}/{{geometry}}/integrals.fcidump"),
        update(f"{ROOT}/{{geometry}}/fci.json"),
    log:
        f"{ROOT}/logs/{{geometry}}/integrals.log",
    resources:
        **campaign.small_job(memory_mb=max(4_000, campaign.config.defaults.memory_mb or 0)),
    params:
        arguments=lambda wildcards: campaign.integrals_arguments(wildcards.geometry),
    shell:
        "{resources.liepool} integrals {params.arguments:q} > {log:q} 2>&1"
