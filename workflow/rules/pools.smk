rule pool:
    input:
        steering.inputs("pool", campaign.pool_inputs),
    output:
        f"{ROOT}/{{pool}}/pool.txt",
        f"{ROOT}/{{pool}}/core.txt",
        f"{ROOT}/{{pool}}/certificate.json",
    log:
        f"{ROOT}/logs/{{pool}}.log",
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher),
    params:
        arguments=lambda wildcards: campaign.pool_arguments(wildcards.pool),
    shell:
        "{resources.liepool} pool {params.arguments:q} > {log:q} 2>&1"


rule verify:
    """Judges the file afresh, with galois as a second opinion. An incomplete pool stops its runs."""
    input:
        steering.inputs("verify", campaign.verify_inputs),
    output:
        report(
            f"{ROOT}/{{pool}}/verification.json",
            caption="../report/certificate.rst",
            category="Certificates",
            labels={"pool": "{pool}"},
        ),
    log:
        f"{ROOT}/logs/{{pool}}.verify.log",
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher),
    params:
        arguments=lambda wildcards: campaign.verify_arguments(wildcards.pool),
        # Control pools are incomplete on purpose.
        worst_status=lambda wildcards: int(not campaign.pools[wildcards.pool].options.is_complete),
    shell:
        "{resources.liepool} verify {params.arguments:q} 2> {log:q} > {output:q}"
        " || {{ status=$?; cat {output:q} >> {log:q}; test $status -le {params.worst_status}; }}"
