"""Runs or resumes a campaign, and reports its status."""

import queue
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

from cycler_da import __version__
from cycler_da.campaign.jobs import Job, JobResult, Launcher, launcher
from cycler_da.campaign.plan import Plan, PlannedRun
from cycler_da.core.compute.programs import available_cores
from cycler_da.core.errors import CyclerError, InputError, TryLaterError
from cycler_da.cycling.health.status import status
from cycler_da.cycling.run import RunRequest, is_due
from cycler_da.io.runs.records import FORMAT, read_state
from cycler_da.io.system.storage import FolderLock, size_limit_behind, write_json
from cycler_da.store import changes
from cycler_da.store.directory import RunDirectory

STATE = "campaign.json"
_MOST_ON_CLUSTER = 256  # How many jobs are submitted to the scheduler at a time.


def run_campaign(
    plan: Plan, workers: int | None, scheduler: str | None, rerun_changed: bool, watch: Callable[[int], None]
) -> Iterator[tuple[PlannedRun, JobResult]]:
    """Run every unfinished run of the plan, and yield each with its result as it ends.

    `watch` is called every second with the number of cycles that are done.
    """
    output = plan.options.output
    state = output / STATE
    if (output / "state.json").exists():
        raise InputError(f"{output}: is one run's directory; choose another --output")
    with FolderLock(output).held():
        if state.exists():
            read_state(state, "campaign")
        runs = [{"name": run.name, "experiment": run.experiment, "seed": run.seed} for run in plan.members]
        rules = {"control": plan.control} | plan.options.model_dump(include={"discard", "confidence"})
        pending = {}
        failures: dict[str, str] = {}

        def ended(run: PlannedRun, result: JobResult) -> tuple[PlannedRun, JobResult]:
            """Record a failure in campaign.json, since a run that was refused or crashed cannot record it."""
            if result.status not in (0, TryLaterError.exit_status):
                failures[run.name] = result.message
                write_json(state, record)
            return run, result

        record = {"format": FORMAT, "version": __version__, "runs": runs, "failures": failures, **rules}
        write_json(state, record)
        for run in plan.members:
            if isinstance(step := _next_step(run, plan.shared, rerun_changed), JobResult):
                yield ended(run, step)
            else:
                pending[run.name] = run, Job((run.config,), step, state)
        if not pending:
            return
        count = workers or (_MOST_ON_CLUSTER if scheduler else available_cores())
        # The pool's threads only wait for jobs, and do not keep the process from ending.
        with launcher(scheduler) as launch, ThreadPool(min(count, len(pending))) as pool:
            results = _start(
                pool, launch, list(pending.values()), Job((), RunRequest(shared=plan.shared), state, True)
            )
            for _ in pending:
                while True:
                    with suppress(queue.Empty):
                        yield ended(*results.get(timeout=1))
                        break
                    watch(sum(RunDirectory(run.config.output).next_index(run.config) for run in plan.members))


def _next_step(run: PlannedRun, shared: Path, rerun_changed: bool) -> RunRequest | JobResult:
    """Return the request that a run needs, or its result if it is complete or cannot go on."""
    config = run.config
    directory = RunDirectory(config.output)
    try:
        if not (differences := changes.changes(directory, config)):
            is_done = directory.recorded("state") == "complete" and not is_due(config, directory)
            return JobResult() if is_done else RunRequest(shared=shared)
    except CyclerError as error:
        return JobResult(error.exit_status, str(error))
    if rerun_changed:
        return RunRequest(rerun_from=config.cycles.start, shared=shared)
    return JobResult(
        InputError.exit_status,
        f"its cycles were made with {changes.describe(differences)}; change that back, or give "
        "--rerun-changed",
    )


def _start(
    pool: ThreadPool, launch: Launcher, pending: list[tuple[PlannedRun, Job]], preparation: Job
) -> "queue.Queue[tuple[PlannedRun, JobResult]]":
    """Start the pending jobs, and return the queue that receives their results.

    Runs that share a nature run start once its observations have been made for all of them.
    """
    results: queue.Queue[tuple[PlannedRun, JobResult]] = queue.Queue()
    groups: dict[Any, list[tuple[PlannedRun, Job]]] = {}
    for run, job in pending:
        config = run.config
        nature = config.nature and (
            config.nature.model_dump_json(),
            config.cycle_time(-1),
            config.initial.run,
        )
        groups.setdefault(nature, []).append((run, job))

    def attempt(job: Job) -> JobResult:
        try:
            return launch(job)
        except (OSError, CyclerError) as error:
            return JobResult(1, f"it could not be started: {size_limit_behind(error) or error}")

    def begin(group: list[tuple[PlannedRun, Job]], has_nature: bool) -> None:
        configs = tuple(run.config for run, _ in group)
        result = attempt(preparation._replace(configs=configs)) if has_nature else JobResult()
        for run, job in group:
            if result.status:
                results.put((run, result))
            else:
                pool.apply_async(lambda run, job: results.put((run, attempt(job))), (run, job))

    for nature, group in groups.items():
        pool.apply_async(begin, (group, nature is not None))
    return results


def campaign_status(path: Path) -> dict[str, Any]:
    """Return the status of a campaign and of each of its runs, as `cycler status --json` prints it."""
    state = read_state(path / STATE, "campaign")
    holder = FolderLock(path).holder()
    runs: dict[str, dict[str, Any]] = {}
    for name in (run["name"] for run in state["runs"]):
        directory = RunDirectory(path / name)
        unbegun = {"state": "stopped", "completed": 0, "due": None, "error": None}
        runs[name] = status(directory) if directory.recorded("format") else unbegun
        if name in state["failures"]:
            runs[name] |= {"state": "failed", "error": state["failures"][name]}
    states = {run["state"] for run in runs.values()}
    worst = next(name for name in ("running", "failed", "stopped", "waiting", "complete") if name in states)
    return {
        "format": state["format"],
        "state": "running" if holder else worst,
        "completed": sum(run["completed"] for run in runs.values()),
        "holder": holder,
        "alarms": [
            alarm | {"message": f"{name}: {alarm['message']}"}
            for name, run in runs.items()
            for alarm in run.get("alarms", ())
        ],
        "runs": runs,
    }
