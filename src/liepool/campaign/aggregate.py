"""Writing a campaign's tables and figures from whatever results there are."""

from liepool.campaign import tables
from liepool.campaign.config import Figure
from liepool.campaign.jobs import Campaign
from liepool.system.files import write_atomically


def write_tables(campaign: Campaign) -> str:
    """Returns the cost table, for people."""
    runs = tables.finished_runs(campaign)
    costs, pools = tables.cost_table(campaign, runs), tables.pool_table(campaign)
    written = {
        "convergence": tables.convergence_table(campaign, runs),
        "costs": costs,
        "pools": pools,
        "energies": tables.energy_table(campaign),
        "versions": tables.version_table(runs),
    }
    if campaign.config.published:
        written["published"] = tables.published_table(campaign, costs, pools)
        write_atomically(campaign.root / "published.md", tables.markdown(written["published"]))
    for name, table in written.items():
        write_atomically(campaign.root / f"{name}.csv", table.to_csv(index=False))
    readable = tables.markdown(tables.readable_costs(costs))
    write_atomically(campaign.root / "costs.md", readable)
    return readable


def write_figures(campaign: Campaign) -> None:
    from liepool.campaign.figures import plot_errors, plot_scan

    runs, folder = tables.finished_runs(campaign), campaign.root / "figures"
    convergence, costs = tables.convergence_table(campaign, runs), tables.cost_table(campaign, runs)
    for name, jobs in campaign.figures().items():
        against = campaign.config.figures.get(name, Figure(runs=["*"])).against
        plot_errors(folder / name, jobs, convergence, against)
    energies = tables.energy_table(campaign)
    for name, jobs in campaign.scans().items():
        plot_scan(folder / name, jobs, costs, energies)
