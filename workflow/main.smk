include: "rules/common.smk"
include: "rules/chemistry.smk"  # geometry → integrals and FCI
include: "rules/pools.smk"  # pool → verification
include: "rules/runs.smk"  # one job a run, on CPUs or GPUs
include: "rules/tables.smk"  # tables and figures


report: "report/campaign.rst"


# The runs are named too: tables made without a failed run must not pass for the finished campaign.
RESULTS = [*rules.tables.input, *rules.tables.output, *rules.figures.output]


onsuccess:
    show_results()


onerror:
    tabulate_what_finished()
