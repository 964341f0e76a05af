import json
import subprocess

import pytest
from support.commands import call, snakemake
from support.molecules import CASES, ROOT

import liepool
from liepool.campaign import cluster
from liepool.campaign.cluster import Nodes, Site, load_site
from liepool.campaign.config import Config, Resources, load_config
from liepool.campaign.jobs import Campaign
from liepool.campaign.workflow import Workflow, flags
from liepool.runs.stopping import goes_further
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.execution import Execution

CONFIG = """\
# Stickstoffmonoxid, größer
molecules:
  NO:
    chain: N O
    spin: 1
    scan: {from: 1.0, to: 1.2, step: 0.1}
runs:
  - {method: mb-adapt, batch: [1, 5], target_error: 1e-3}
"""


def campaign(tmp_path, content):
    path = tmp_path / "config.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Campaign(*load_config([path]))


def test_a_scan_and_its_batch_sizes_fan_out(tmp_path):
    found = campaign(tmp_path, CONFIG)
    assert list(found.runs) == [f"NO/r{r}/runs/mb-adapt-k{k}" for r in (1.0, 1.1, 1.2) for k in (1, 5)]
    assert len(found.pools) == 3
    assert found.geometries["NO/r1.1"].text == "2\n\nN 0.0 0.0 0.0\nO 0.0 0.0 1.1\n"


def test_a_default_for_adapt_does_not_reach_ni_ducc(tmp_path):
    config = CONFIG + "  - {method: ni-ducc}\n"
    before, after = (campaign(tmp_path, config + extra).runs for extra in ("", "defaults: {kicks: 1}"))
    assert [before[key] == after[key] for key in before][:3] == [False, False, True]


def test_an_option_that_the_method_ignores_is_announced(tmp_path):
    (warning,) = campaign(tmp_path, CONFIG + "  - {method: ni-ducc, kicks: 1}\n").warnings
    assert warning.endswith("entry 2 of runs: kicks has no effect on ni-ducc")


def test_a_warm_scan_is_a_chain_that_a_skipped_run_breaks(tmp_path):
    found = campaign(tmp_path, CONFIG + "defaults: {warm_start: true}\nskip: NO/r1.1/*-k5")
    assert [job.start for job in found.wanted] == [None, None, "NO/r1.0/runs/mb-adapt-k1", "NO/r1.1/runs/mb-adapt-k1"]


def test_atoms_can_follow_the_bond_length(tmp_path):
    found = campaign(tmp_path, CONFIG.replace("chain: N O", "atoms: 'N 0 {-0.5*r} 0; O 0 0 {r}'"))
    assert found.geometries["NO/r1.2"].text == "2\n\nN 0.0 -0.6 0.0\nO 0.0 0.0 1.2\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CONFIG.encode(e) for e in ("utf-8-sig", "utf-16", "cp1252")),
        CONFIG.replace("\n", "\r\n\r\n"),
        CONFIG.replace("  ", "\t"),
        CONFIG.replace("    spin", "\t\tspin"),
        CONFIG.replace("method: mb-adapt", "Method: MB-ADAPT").replace("from", "FROM"),
    ],
)
def test_config_as_people_save_it(tmp_path, content):
    assert campaign(tmp_path, content).runs == campaign(tmp_path, CONFIG).runs


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("batch:", "bacth:", "line 8: runs.bacth: is unknown; did you mean 'batch'"),
        ("molecules:", "molecule:", "line 2: molecule: is unknown; did you mean 'molecules'"),
        ("mb-adapt", "mb_adapt", "line 8: runs.method: should be .* did you mean 'mb-adapt'"),
        ("NO:", "../NO:", "line 3: .*becomes a folder's name"),
        ("NO:", "'$(whoami)':", "line 3: .*becomes a folder's name"),
        ("[1, 5]", "[1, 0]", "line 8: runs.batch: should be greater"),
        ("1e-3", "nan", "line 8: runs.target_error: should be a finite number"),
        ("batch", "layers", "layers are for ni-ducc"),
        ("spin: 1", "chain: H", "line 5: chain is given twice"),
        ("spin: 1", "file: a.xyz", "line 3: .*exactly one of"),
        ("step: 0.1", "step: 1e-9", "line 6: .*fewer than 1,000"),
        ("N O", "N Qq", "atom 2: 'Qq' is not an element"),
        ("[1, 5]", "[1, 5", "line 8: is not valid YAML"),
        ("1e-3}", "1e-3, pool: papre}", "no pool 'papre'; did you mean 'paper'"),
        ("1e-3}", "1e-3}\n  - {method: mb-adapt, batch: 5}", "repeats mb-adapt-k5 with other settings"),
        ("runs:", "loop: &a [*a]\nruns:", "not valid YAML"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(liepool.InputError, match=f"config.yaml.*{message}"):
        campaign(tmp_path, CONFIG.replace(old, new))


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_the_bundled_configurations_are_sound(path):
    found = Campaign(*load_config([path]))
    assert found.figures()
    for claim in found.config.published:
        names = {
            job.name for job in [*found.runs.values(), *found.pools.values()] if job.geometry.molecule == claim.molecule
        }
        assert {claim.like_for_like, claim.ours} <= names


def test_the_schema_for_editors_is_current():
    stored = json.loads((ROOT / "workflow" / "schemas" / "config.schema.json").read_text())
    assert stored == Config.model_json_schema(), "make schema"


WATER = Estimate(26, 22, 2_632_974_336, 1_048_576)


def test_gpus_and_nodes_follow_the_estimate_and_yield_to_a_request():
    site = load_site(ROOT / "slurm" / "jean-zay.yaml")

    def asked(estimate, hamiltonian="csr", **request):
        execution = Execution(device="cuda", hamiltonian=hamiltonian)
        found = cluster.run_job(site, estimate, execution, Resources(**request)).resources()
        return [found[key] for key in ("nodes", "gres", "tasks_per_node", "mpi")]

    assert asked(WATER) == asked(WATER.in_sector(25), "auto") == [1, "gpu:1", None, None]
    assert asked(WATER.in_sector(24)) == [1, "gpu:3", 3, "srun"]
    assert asked(WATER.in_sector(25)) == [2, "gpu:3", 3, "srun"]
    assert asked(WATER, nodes=2) == asked(WATER, ranks=8) == [2, "gpu:4", 4, "srun"]
    assert asked(H18, "auto") == asked(WATER, ranks=8)
    uneven = cluster.run_job(site, WATER, Execution(device="cuda"), Resources(ranks=5))
    assert uneven.resources()["tasks_per_node"] == uneven.gpus == 3
    assert "--nodes=2 --ntasks=5 --ntasks-per-node=3 " in uneven.launcher(True, "")
    assert "--hint=nomultithread" in uneven.launcher(True, "")
    assert "--bind-to none" in uneven.launcher(False, "mpiexec")


H18 = Estimate(36, 33, 8 * 10**13, 2 * 10**8)


@pytest.mark.parametrize(
    ("estimate", "device", "asked", "cause"),
    [
        (WATER, "cuda", {"nodes": 1, "ranks": 8}, "8 GPUs a node, which has 4"),
        (WATER, "cpu", {"minutes": 7000}, "longest qos allows 6,000"),
        (WATER, "cpu", {"threads": 41}, "41 cores"),
        (H18, "cpu", {"nodes": 1}, "share it among 2 MPI ranks"),
        (Estimate.at_least(44), "cpu", {}, "limits are 21 orbitals"),
    ],
)
def test_an_impossible_request_is_refused(estimate, device, asked, cause):
    site = load_site(ROOT / "slurm" / "jean-zay.yaml")
    with pytest.raises(liepool.InputError, match=cause):
        cluster.require_possible(site, estimate, Execution(device=device), Resources(**asked))


def test_twenty_orbitals_find_their_nodes_and_retries_reach_the_longest_qos():
    site, largest = load_site(ROOT / "slurm" / "jean-zay.yaml"), Estimate(40, 38, 10**16, 2 * 10**9)
    cluster.require_possible(site, largest, Execution(), Resources())
    assert 64 < cluster.run_job(site, largest, Execution(), Resources()).nodes <= 128
    qos = [cluster.run_job(site, WATER, Execution(), Resources(), attempt).resources()["qos"] for attempt in (1, 4)]
    assert qos == ["qos_cpu-t3", "qos_cpu-t4"]


@pytest.mark.parametrize(("setup", "status"), [("module a && module b", 0), ("false && module b\nmodule c", 2)])
def test_a_sites_setup_finds_its_modules_and_stops_at_a_failure(tmp_path, setup, status):
    (tmp_path / "init").mkdir()
    (tmp_path / "init" / "bash").write_text('module() { echo "$1"; }')
    script = cluster.small_job(Site(cpu=Nodes(setup=setup))).setup() + "echo run"
    done = subprocess.run(["bash", "-euc", script], env={"MODULESHOME": tmp_path}, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (status, [] if status else ["a", "b", "run"])


@pytest.mark.parametrize(("request_", "threads"), [({}, 7), ({"ranks": 8}, 5), ({"threads": 20}, 20)])
def test_a_selected_run_asks_for_the_cores_that_it_can_use(request_, threads):
    job = cluster.selected_job(Site(cpu=Nodes(cores=40)), Execution(), Resources(**request_))
    assert (job.nodes, job.threads) == (1, threads)


def test_one_option_lifts_the_budgets_and_the_runs_may_then_go_further(monkeypatch):
    monkeypatch.chdir(ROOT)
    limited, free = (Workflow([ROOT / "config" / "paper.yaml"], given).runs for given in ({}, {"budgets": {}}))
    changed = {run: (job.settings, free[run].settings) for run, job in limited.items() if job != free[run]}
    assert len(changed) == 10
    assert all(run.startswith("H2O/") for run in changed)
    for before, after in changed.values():
        (rule,) = (key for key, value in before if value != getattr(after, key))
        assert goes_further(rule, getattr(before, rule), getattr(after, rule))


def test_a_molecule_can_skip_fci(tmp_path):
    found = campaign(tmp_path, CONFIG.replace("spin: 1", "spin: 1\n    skip_fci: true"))
    job = found.runs["NO/r1.0/runs/mb-adapt-k1"]
    assert (job.settings.skip_fci, job.settings.target_error, job.geometry.id in found.exact_methods) == (
        True,
        None,
        False,
    )
    assert "target_error has no effect on NO" in found.warnings[0]


def test_cpu_jobs_get_the_memory_or_the_cores_that_hold_it():
    generic = cluster.run_job(Site(), WATER.in_sector(24), Execution(hamiltonian="csr"), Resources())
    assert (generic.nodes, generic.ranks) == (3, 3)
    assert generic.memory_mb * 1e6 > WATER.in_sector(24).memory("csr", 3)
    site = load_site(ROOT / "slurm" / "jean-zay.yaml")
    found = cluster.run_job(site, WATER, Execution(hamiltonian="csr"), Resources(threads=1, minutes=2000)).resources()
    assert (found["mem_mb"], found["cpus_per_task"], found["qos"]) == (0, 11, "qos_cpu-t4")


def test_counts_in_scientific_notation_bohr_and_orbitals_by_number(tmp_path):
    content = CONFIG.replace("1e-3", "1e-3, max_evaluations: 1e3")
    found = campaign(tmp_path, content.replace("spin: 1", "spin: 1\n    unit: bohr\n    active_orbitals: [5, 8-10]"))
    job = found.runs["NO/r1.0/runs/mb-adapt-k1"]
    assert (job.settings.max_evaluations, job.geometry.bond_length) == (1000, pytest.approx(0.529177))
    assert job.geometry.text.endswith("O 0.0 0.0 0.52917721092\n")
    assert flags(job.geometry.options) == ["--active-orbitals=5,8,9,10", "--spin=1"]


def test_more_runs_than_snakemake_can_plan_are_refused_until_some_are_skipped(tmp_path):
    content = CONFIG.replace("step: 0.1", "step: 0.001").replace("[1, 5]", str(list(range(1, 61))))
    (tmp_path / "config.yaml").write_text(content)
    with pytest.raises(liepool.InputError, match="12,060 runs"):
        Workflow([tmp_path / "config.yaml"], {})
    assert len(Workflow([tmp_path / "config.yaml"], {"skip": "*k??"}).wanted) == 201 * 9


def test_merges_cannot_multiply_without_end(tmp_path):
    with pytest.raises(liepool.InputError, match="more than 200,000 values"):
        load_config([CASES / "repeated_merges.yaml"])
    merged = CONFIG + "  - {<<: [{method: ni-ducc}, {method: mb-adapt, layers: 7}]}\n"
    assert "NO/r1.0/runs/ni-ducc-k7" in campaign(tmp_path, merged).runs


def test_a_radical_with_its_bond_length_in_braces_is_planned(tmp_path):
    call("init", tmp_path)
    assert "run_cpu" in snakemake(tmp_path, "-n", "--configfile", CASES / "campaign_r.yaml").stdout
