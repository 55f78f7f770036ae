"""Running a campaign, or going on with one."""

import queue
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

from cycler_da import __version__
from cycler_da.campaign.jobs import Ending, Job, Launcher, launcher
from cycler_da.campaign.plan import Member, Plan
from cycler_da.core.compute.programs import available_cores
from cycler_da.core.errors import CyclerError, InputError, TryLaterError
from cycler_da.cycling.health.status import status
from cycler_da.cycling.run import RunRequest, is_due
from cycler_da.io.runs.records import FORMAT, read_state
from cycler_da.io.system.storage import FolderLock, size_limit_behind, write_json
from cycler_da.store import changes
from cycler_da.store.directory import RunDirectory

STATE = "campaign.json"
_MOST_ON_CLUSTER = 256  # Jobs that are offered to its scheduler at a time.


def run_campaign(
    plan: Plan, workers: int | None, scheduler: str | None, rerun_changed: bool, watch: Callable[[int], None]
) -> Iterator[tuple[Member, Ending]]:
    """Yields each run as it ends. `watch` is told every second how many cycles there are by then."""
    output, state = plan.options.output, plan.options.output / STATE
    if (output / "state.json").exists():
        raise InputError(f"{output}: is one run's directory; choose another --output")
    with FolderLock(output).held():
        if state.exists():
            read_state(state, "campaign")
        runs = [{"name": own.name, "experiment": own.experiment, "seed": own.seed} for own in plan.members]
        rules = {"control": plan.control} | plan.options.model_dump(include={"discard", "confidence"})
        pending = {}
        failures: dict[str, str] = {}

        def ended(member: Member, ending: Ending) -> tuple[Member, Ending]:
            """A run that was refused, or that crashed, has not recorded that itself."""
            if ending.status not in (0, TryLaterError.exit_status):
                failures[member.name] = ending.message
                write_json(state, record)
            return member, ending

        record = {"format": FORMAT, "version": __version__, "runs": runs, "failures": failures, **rules}
        write_json(state, record)
        for member in plan.members:
            if isinstance(step := _next_step(member, plan.shared, rerun_changed), Ending):
                yield ended(member, step)
            else:
                pending[member.name] = member, Job((member.config,), step, state)
        if not pending:
            return
        count = workers or (_MOST_ON_CLUSTER if scheduler else available_cores())
        # Its threads only wait for jobs, and do not keep the process from ending.
        with launcher(scheduler) as launch, ThreadPool(min(count, len(pending))) as pool:
            endings = _start(
                pool, launch, list(pending.values()), Job((), RunRequest(shared=plan.shared), state, True)
            )
            for _ in pending:
                while True:
                    with suppress(queue.Empty):
                        yield ended(*endings.get(timeout=1))
                        break
                    watch(sum(RunDirectory(own.config.output).next_index(own.config) for own in plan.members))


def _next_step(member: Member, shared: Path, rerun_changed: bool) -> RunRequest | Ending:
    config, directory = member.config, RunDirectory(member.config.output)
    try:
        if not (found := changes.changes(directory, config)):
            is_done = directory.recorded("state") == "complete" and not is_due(config, directory)
            return Ending() if is_done else RunRequest(shared=shared)
    except CyclerError as error:
        return Ending(error.exit_status, str(error))
    if rerun_changed:
        return RunRequest(rerun_from=config.cycles.start, shared=shared)
    return Ending(
        InputError.exit_status,
        f"its cycles were made with {changes.describe(found)}; change that back, or give --rerun-changed",
    )


def _start(
    pool: ThreadPool, launch: Launcher, pending: list[tuple[Member, Job]], preparation: Job
) -> "queue.Queue[tuple[Member, Ending]]":
    """Experiments that share a nature start once it has been observed for them all."""
    endings: queue.Queue[tuple[Member, Ending]] = queue.Queue()
    groups: dict[Any, list[tuple[Member, Job]]] = {}
    for member, job in pending:
        config = member.config
        nature = config.nature and (
            config.nature.model_dump_json(),
            config.cycle_time(-1),
            config.initial.run,
        )
        groups.setdefault(nature, []).append((member, job))

    def attempt(job: Job) -> Ending:
        try:
            return launch(job)
        except (OSError, CyclerError) as error:
            return Ending(1, f"it could not be started: {size_limit_behind(error) or error}")

    def begin(group: list[tuple[Member, Job]], has_nature: bool) -> None:
        configs = tuple(member.config for member, _ in group)
        ending = attempt(preparation._replace(configs=configs)) if has_nature else Ending()
        for member, job in group:
            if ending.status:
                endings.put((member, ending))
            else:
                pool.apply_async(lambda member, job: endings.put((member, attempt(job))), (member, job))

    for nature, group in groups.items():
        pool.apply_async(begin, (group, nature is not None))
    return endings


def campaign_status(path: Path) -> dict[str, Any]:
    state, holder = read_state(path / STATE, "campaign"), FolderLock(path).holder()
    runs: dict[str, dict[str, Any]] = {}
    for name in (own["name"] for own in state["runs"]):
        directory = RunDirectory(path / name)
        unbegun = {"state": "stopped", "completed": 0, "due": None, "error": None}
        runs[name] = status(directory) if directory.recorded("format") else unbegun
        if name in state["failures"]:
            runs[name] |= {"state": "failed", "error": state["failures"][name]}
    states = {own["state"] for own in runs.values()}
    worst = next(name for name in ("running", "failed", "stopped", "waiting", "complete") if name in states)
    return {
        "format": state["format"],
        "state": "running" if holder else worst,
        "completed": sum(own["completed"] for own in runs.values()),
        "holder": holder,
        "alarms": [
            alarm | {"message": f"{name}: {alarm['message']}"}
            for name, own in runs.items()
            for alarm in own.get("alarms", ())
        ],
        "runs": runs,
    }
