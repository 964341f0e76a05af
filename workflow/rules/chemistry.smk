rule geometry:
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
    input:
        lambda wildcards: campaign.molecule_file(wildcards.geometry),
    output:
        f"{ROOT}/{{geometry}}/integrals.fcidump",
        f"{ROOT}/{{geometry}}/fci.json",
        f"{ROOT}/{{geometry}}/estimate.json",
    log:
        f"{ROOT}/logs/{{geometry}}/integrals.log",
    resources:
        **campaign.small_job(memory_mb=max(4_000, campaign.config.defaults.memory_mb or 0)),
    params:
        options=lambda wildcards: flags(campaign.geometries[wildcards.geometry].options),
        folder=lambda wildcards: f"{ROOT}/{wildcards.geometry}",
    shell:
        "{resources.liepool} integrals {params.options:q} --out {params.folder:q} --replace -- {input:q} > {log:q} 2>&1"
