"""Making Snakemake run what the survey asks for, and nothing else.

By itself it goes by the age of files and by its notes in `.snakemake/`, and neither survives a copy.
"""

import os
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from liepool.campaign import aggregate, cluster
from liepool.campaign.jobs import RunJob
from liepool.campaign.survey import Status, Survey
from liepool.campaign.upkeep import SUPERSEDED, Clearance
from liepool.campaign.workflow import Workflow
from liepool.methods.lookup import is_users
from liepool.methods.user.source import names_a_file
from liepool.problems.options import active_electrons
from liepool.runs.request import check_pool
from liepool.simulators.dense.estimate import Estimate
from liepool.system.errors import InputError, concerning
from liepool.system.files import checksum, checksum_of, read_text

_CAUSE_LINES = 6
_MOST_SHOWN = 20
_THIS_START = uuid.uuid4().hex[:8]  # Snakemake reads a module's rules anew for each `use rule`.


def refuse(error: InputError) -> SystemExit:
    """One line, where Snakemake would show a traceback."""
    print(f"liepool: {error}", file=sys.stderr)
    return SystemExit(2)


def _show_costs(page: str) -> None:
    has_verdicts = "chem. accuracy" in page.partition("\n")[0]
    print(f"\n{'Costs at chemical accuracy' if has_verdicts else 'Final energies and costs'}\n\n{page}", flush=True)


class Steering:
    def __init__(self, campaign: Workflow, snakemake: Any) -> None:
        self._campaign, self._snakemake = campaign, snakemake
        self._started = time.time()
        self.clearances = f".snakemake/liepool/{_THIS_START}-{checksum(str(campaign.root))[:8]}"
        """The folder of the files that say that way was made for a run. One from an earlier start must not count."""
        self._planned: list[Any] = []
        self._pending: set[tuple[str, str]] = set()
        # Inside a cluster job, the driver has already decided.
        if snakemake.is_main_process:
            for warning in campaign.warnings:
                print(f"liepool: {warning}", file=sys.stderr)
            self._survey = Survey(campaign)
            self._pending = self._find_pending()
            self._check_users_files()

    def inputs(self, kind: str, files: Callable[[str], Sequence[str]] = lambda job: ()) -> Callable[[Any], list[str]]:
        """The input function of the rule for one kind of job. `files` gives a job's inputs from its id.

        Our paths already have a module's prefix, and `local` keeps Snakemake from adding it again.
        """
        from snakemake.io import ancient, local

        def steer(wildcards: Any) -> list[str]:
            job = next(iter(wildcards), "")
            if not self._snakemake.is_main_process:
                return [local(file) for file in files(job)]
            try:
                self._check(kind, job)
            except InputError as error:
                raise refuse(error) from None
            needed = list(files(job))
            cleared = [f"{self.clearances}/{job}"] if kind == "run" and self._has_results(job) else []
            # These two exist only once the rules have been read.
            self._snakemake.dag_settings.rerun_triggers = frozenset()
            if (kind, job) in self._pending:
                self._snakemake.dag.forcefiles.add(self._campaign.first_output(kind, job))
                return [local(file) for file in needed + cleared]
            return [ancient(local(file)) for file in [*filter(os.path.exists, needed), *cleared]]

        return steer

    def clearance(self, wildcards: Any) -> str:
        """The argument of the job that makes way for a run."""
        campaign, job = self._campaign, self._campaign.runs[wildcards.run]
        status, cause, record, _ = self._survey.run(job.id)
        if record is None or status == Status.OUTDATED:
            state, record = status.name.lower(), None
        elif status == Status.SHORT:
            state, record = "extended", record.extended(self._survey.wanted(job))
        else:
            state = "rebuilt"
        return Clearance(
            folder=campaign.root / job.id,
            log=campaign.log_of(job.id),
            superseded=campaign.root / SUPERSEDED / job.id,
            state=state,
            cause=cause,
            record=record,
        ).model_dump_json()

    def _has_results(self, run: str) -> bool:
        is_finished = Path(self._campaign.first_output("run", run)).exists()
        return is_finished or self._survey.run(run).status != Status.UNFINISHED

    def _check(self, kind: str, job: str) -> None:
        """Refuse a start that could not do this job right. Nothing has been touched yet."""
        if (kind, job) not in self._pending:
            return
        if self._snakemake.executor_plugin and self._snakemake.touch:
            output = self._campaign.first_output(kind, job)
            raise InputError(f"--touch: cannot make {output} current, since results count by their content, not age")
        if kind == "run" and self._snakemake.executor_plugin and self._snakemake.non_local_exec:
            self._require_possible(self._campaign.runs[job])

    def _check_users_files(self) -> None:
        """Their methods and their pools, without running any. One that is gone matters only to a run with work left."""
        campaign, survey = self._campaign, self._survey
        checked_pools: set[tuple[str, str, int]] = set()  # The points of a scan all have the same.
        for job in campaign.wanted:
            is_pending, method = ("run", job.id) in self._pending, job.settings.method
            place = method.rpartition(":")[0]
            with concerning(f"{campaign.source}: {job.name}"):
                if is_users(method) and (is_pending or (names_a_file(place) and Path(place).exists())):
                    survey.method_source(method).check(job.settings.options)
                needs_pool_file = job.pool_file and (is_pending or Path(job.pool_file).exists())
                qubits = survey.qubits(job.geometry.id) if needs_pool_file else None
                if qubits and (job.geometry.molecule, job.name, qubits) not in checked_pools:
                    check_pool(survey.pool_of(job), job.settings, qubits, str(job.pool_file))
                    checked_pools.add((job.geometry.molecule, job.name, qubits))

    def _require_possible(self, run: RunJob) -> None:
        """Until a molecule has its integrals, only the least that its qubits could need is known."""
        campaign, geometry = self._campaign, run.geometry.id
        description = self._survey.description(geometry)
        estimate = Estimate.at_least(2 * description.get("active_orbitals", 0))
        estimate = estimate.keeping(None if run.settings.pool.has_strings else active_electrons(description))
        if self._survey.geometry(geometry).is_complete:
            estimate = campaign.estimate(run, estimate)
        with concerning(f"{campaign.source}: {run.id}, on {campaign.config.site}"):
            is_selected = cluster.is_selected(campaign.site, estimate, run.settings, run.execution, run.request)
            cluster.require_possible(campaign.site, None if is_selected else estimate, run.execution, run.request)

    def start(self) -> None:
        """The hooks only tell the user what happened. This one is called once the plan is made."""
        self._planned = list(self._snakemake.dag.needrun_jobs())

    def succeed(self) -> None:
        self._repeat_warnings()
        root = self._campaign.root
        if any(job.rule.name == "tables" for job in self._planned):
            _show_costs(read_text(root / "costs.md"))
            print(f"Open {root}/report.html; the tables are beside it, and the plots in {root}/figures/")

    def fail(self) -> None:
        """A failed job stops the rule `tables`, but should neither hide the other runs nor its own cause."""
        survey = Survey(self._campaign)
        try:
            _show_costs(aggregate.write_tables(self._campaign, survey))
            aggregate.write_figures(self._campaign, survey)
        except InputError as error:
            refuse(error)
        logs = [Path(job.log[0]) for job in self._planned if job.log and not self._snakemake.dag.finished(job)]
        failed = [log for log in logs if log.is_file() and log.stat().st_mtime >= self._started]
        for log in failed[:_MOST_SHOWN]:
            ending = log.read_text(errors="replace").strip().splitlines()[-_CAUSE_LINES:]
            print(f"A job failed, and {log} ends:", *(f"    {line}" for line in ending), sep="\n", file=sys.stderr)
        if len(failed) > _MOST_SHOWN:
            print(f"{len(failed) - _MOST_SHOWN:,} more jobs failed", file=sys.stderr)

    def _repeat_warnings(self) -> None:
        """What a molecule's job had to say about it would otherwise stay in its log."""
        logs = [Path(job.log[0]) for job in self._planned if job.rule.name in ("integrals", "hamiltonian")]
        lines = [line for log in logs if log.is_file() for line in log.read_text(errors="replace").splitlines()]
        warnings = [line for line in lines if line.startswith("liepool: ")]
        for warning in warnings[:_MOST_SHOWN]:
            print(warning, file=sys.stderr)
        if len(warnings) > _MOST_SHOWN:
            print(f"{len(warnings) - _MOST_SHOWN:,} more warnings are in the logs of the integrals", file=sys.stderr)

    def _find_pending(self) -> set[tuple[str, str]]:
        """The kind and the id of each job whose results are not current."""
        campaign, survey = self._campaign, self._survey
        pending = {("geometry", g.id) for g in campaign.geometries.values() if g.text and not survey.has_text(g.id)}
        pending |= {("integrals", job) for job in campaign.geometries if not survey.geometry(job).is_complete}
        pending |= {("pool", job) for job in campaign.pools if survey.certificate(job) is None}
        pending |= {("verify", job) for job in campaign.pools if not survey.is_verified(job)}
        runs = {job for job in campaign.runs if survey.run(job).status != Status.CURRENT}
        for job in reversed(campaign.wanted):
            if job.id in runs and job.start and job.start not in runs and not survey.can_start(job):
                runs.add(job.start)
        if campaign.gate_errors:
            pending |= {("noise", job.id) for job in campaign.wanted if job.id in runs or not survey.noise(job.id)}
        has_work = bool(pending) or any(job.id in runs for job in campaign.wanted)
        pending |= {("run", job) for job in runs}
        if checksum_of(Path(campaign.first_output("manifest"))) != checksum(campaign.manifest()):
            pending.add(("manifest", ""))
        for product in ("tables", "figures"):
            if has_work or not aggregate.is_current(product, campaign, survey):
                pending.add((product, ""))
        return pending
