import pytest

from liepool.system import machine


@pytest.fixture(autouse=True)
def plain_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(40))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "1000000"}),
        ("4:memory:/job\n3:cpu:/", {"memory/job/memory.limit_in_bytes": "1000000"}),
    ],
)
def test_control_groups_and_their_parents_limit_memory(tmp_path, membership, files):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert machine.available_memory() == 1_000_000


def test_slurm_limits_memory(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert machine.available_memory() == 300 * 2**20


def test_threads_follow_what_the_job_was_given(tmp_path, monkeypatch):
    assert machine.available_threads() == 40
    (tmp_path / "membership").write_text("0::/\n")
    (tmp_path / "cpu.max").write_text("1200000 100000\n")
    assert machine.available_threads() == 12
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert machine.available_threads() == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert machine.available_threads() == 3


def test_ranks_share_the_cores_of_the_job_and_not_of_the_node(monkeypatch):
    assert machine.available_threads(ranks=4, share=10) == 10
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "12")
    assert machine.available_threads(ranks=4, share=10) == 3
