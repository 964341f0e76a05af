rule manifest:
    output:
        report(MANIFEST, category="Configuration and versions"),
    log:
        f"{ROOT}/logs/manifest.log",
    localrule: True
    resources:
        runtime=1,
    params:
        text=campaign.manifest(),
    shell:
        "printf '%s\\n' {params.text:q} > {output:q} 2> {log:q}"


rule tables:
    input:
        MANIFEST,
        [f"{ROOT}/{geometry}/fci.json" for geometry in campaign.geometries],
        [f"{ROOT}/{job.id}/summary.json" for job in campaign.wanted],
        [f"{ROOT}/{pool}/verification.json" for pool in campaign.pools],
    output:
        [
            report(f"{ROOT}/{name}.csv", caption=f"../report/{name}.rst", category="Tables")
            for name in ["costs", "pools", "energies", "convergence"] + ["published"] * bool(campaign.config.published)
        ],
        report(f"{ROOT}/versions.csv", category="Configuration and versions"),
        f"{ROOT}/costs.md",
    log:
        f"{ROOT}/logs/tables.log",
    resources:
        **campaign.small_job(),
    shell:
        "{resources.liepool} tables {input[0]:q} --no-figures > {log:q} 2>&1"


rule figures:
    input:
        MANIFEST,
        f"{ROOT}/convergence.csv",
    output:
        [report(f"{ROOT}/figures/{name}.png", caption="../report/figure.rst", category="Figures") for name in PLOTS],
        [f"{ROOT}/figures/{name}.pdf" for name in PLOTS],
    log:
        f"{ROOT}/logs/figures.log",
    resources:
        **campaign.small_job(),
    shell:
        "{resources.liepool} tables {input[0]:q} --no-tables > {log:q} 2>&1"
