include: "rules/common.smk"
include: "rules/chemistry.smk"  # geometry → integrals and FCI
include: "rules/pools.smk"  # pool → verification
include: "rules/runs.smk"  # one job a run, on CPUs or GPUs, and one for its noise
include: "rules/tables.smk"  # tables and figures


report: str((campaign.root / "report.rst").resolve())


RESULTS = [local(file) for file in [*campaign.results(), *SUMMARIES]]


onstart:
    steering.start()


onsuccess:
    steering.succeed()


onerror:
    steering.fail()
