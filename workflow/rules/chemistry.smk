rule geometry:
    input:
        steering.inputs("geometry"),
    output:
        f"{ROOT}/{{geometry}}/geometry.xyz",
    log:
        f"{ROOT}/logs/{{geometry}}/geometry.log",
    localrule: True
    conda:
        CPU_ENV
    resources:
        runtime=1,
    params:
        text=lambda wildcards: campaign.geometries[wildcards.geometry].text,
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
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher, memory_mb=max(4_000, campaign.config.defaults.memory_mb or 0)),
    params:
        arguments=lambda wildcards: campaign.integrals_arguments(wildcards.geometry),
    shell:
        "{resources.liepool} integrals {params.arguments:q} > {log:q} 2>&1"


# The same two steps for a sum of Pauli strings.
use rule geometry as terms with:
    output:
        f"{ROOT}/{{geometry}}/terms.txt",


use rule integrals as hamiltonian with:
    output:
        f"{ROOT}/{{geometry}}/estimate.json",
        update(f"{ROOT}/{{geometry}}/hamiltonian.txt"),
        update(f"{ROOT}/{{geometry}}/fci.json"),
    wildcard_constraints:
        geometry=campaign.pauli_sums,


ruleorder: hamiltonian > integrals
