MANIFEST = campaign.first_output("manifest")
TABLES = ["costs", "pools", "energies", "convergence"]
TABLES += ["published"] * bool(campaign.config.published) + ["noise"] * bool(campaign.gate_errors)
TABLES += ["finite_shots"] * campaign.has_finite_shots + ["gaps"] * campaign.has_states

# Spelt out, since a module that is asked for some rules only does not know the outputs of the others.
SUMMARIES = [
    *(f"{campaign.root}/{name}.csv" for name in [*TABLES, "versions"]),
    *(f"{campaign.root}/figures/{name}.{kind}" for name in PLOTS for kind in ("png", "pdf")),
    *(f"{campaign.root}/{name}" for name in ("costs.md", "report.html", "report.rst")),
]


rule manifest:
    input:
        steering.inputs("manifest"),
    output:
        report(local(MANIFEST), category="Configuration and versions"),
    log:
        f"{ROOT}/logs/manifest.log",
    localrule: True
    conda:
        CPU_ENV
    resources:
        runtime=1,
    params:
        text=lambda wildcards: campaign.manifest(),
    shell:
        "printf '%s\\n' {params.text:q} > {output:q} 2> {log:q}"


rule tables:
    input:
        steering.inputs("tables", lambda _: campaign.results()),
    output:
        [report(f"{ROOT}/{name}.csv", caption=f"../report/{name}.rst", category="Tables") for name in TABLES],
        report(f"{ROOT}/versions.csv", category="Configuration and versions"),
        f"{ROOT}/costs.md",
    log:
        f"{ROOT}/logs/tables.log",
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher, "liepool.campaign.summarise"),
    params:
        manifest=MANIFEST,
    shell:
        "{resources.liepool} tables {params.manifest:q} > {log:q} 2>&1"


rule figures:
    input:
        steering.inputs("figures", lambda _: [MANIFEST, f"{campaign.root}/convergence.csv"]),
    output:
        [report(f"{ROOT}/figures/{name}.png", caption="../report/figure.rst", category="Figures") for name in PLOTS],
        [f"{ROOT}/figures/{name}.pdf" for name in PLOTS],
        f"{ROOT}/report.html",
        f"{ROOT}/report.rst",
    log:
        f"{ROOT}/logs/figures.log",
    conda:
        CPU_ENV
    resources:
        **campaign.small_job(launcher, "liepool.campaign.summarise"),
    params:
        manifest=MANIFEST,
    shell:
        "{resources.liepool} figures {params.manifest:q} > {log:q} 2>&1"
