def integrals_of_pool(wildcards):
    return f"{ROOT}/{campaign.pools[wildcards.pool].geometry.id}/integrals.fcidump"


rule pool:
    input:
        integrals_of_pool,
    output:
        f"{ROOT}/{{pool}}/pool.txt",
        f"{ROOT}/{{pool}}/core.txt",
        f"{ROOT}/{{pool}}/certificate.json",
    log:
        f"{ROOT}/logs/{{pool}}.log",
    resources:
        **campaign.small_job(),
    params:
        options=lambda wildcards: flags(campaign.pools[wildcards.pool].options),
        folder=lambda wildcards: f"{ROOT}/{wildcards.pool}",
    shell:
        "{resources.liepool} pool {input:q} {params.options:q} --out {params.folder:q} --replace > {log:q} 2>&1"


rule verify:
    """Judges the file afresh, with galois as a second opinion. An incomplete pool stops its runs."""
    input:
        pool=rules.pool.output[0],
        integrals=integrals_of_pool,
    output:
        report(
            f"{ROOT}/{{pool}}/verification.json",
            caption="../report/certificate.rst",
            category="Certificates",
            labels={"pool": "{pool}"},
        ),
    log:
        f"{ROOT}/logs/{{pool}}.verify.log",
    resources:
        **campaign.small_job(),
    params:
        options=lambda wildcards: campaign.verification_flags(campaign.pools[wildcards.pool]),
        # Control pools are incomplete on purpose.
        worst_status=lambda wildcards: int(not campaign.pools[wildcards.pool].options.is_complete),
    shell:
        "{resources.liepool} verify {input.pool:q} --molecule {input.integrals:q} {params.options:q}"
        " --cross-check --json 2> {log:q} > {output:q}"
        " || {{ status=$?; cat {output:q} >> {log:q}; test $status -le {params.worst_status}; }}"
