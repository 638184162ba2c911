"""The `lab` commands, which queue jobs and serve them."""

import gc
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from harness.cli.options import (
    Cases,
    Faults,
    Json,
    Meta,
    PixitName,
    PlanName,
    RealTime,
    Repeat,
    StationName,
    Step,
)

app = typer.Typer(
    help="Queue jobs, and serve them on a lab's stations.", no_args_is_help=True, rich_markup_mode=None
)

Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        help="sqlite:///FILE or postgresql://USER@HOST/NAME. Default: MCXBENCH_DB, or a file on this PC.",
    ),
]
JobId = Annotated[str, typer.Argument(metavar="JOB", help="The id that `lab submit` printed.")]
KnownStation = Annotated[str, typer.Argument(metavar="STATION", help="Its name in `lab status`.")]
Attended = Annotated[
    bool, typer.Option("--attended", help="A person is there to do what a device's profile lacks.")
]


@app.command()
def submit(
    devices: Annotated[
        list[str],
        typer.Option(
            "--device", metavar="D", help="A name in config/devices/, or a path. Repeatable: a job for each."
        ),
    ],
    plan: PlanName = "all",
    station: Annotated[
        str | None, typer.Option(metavar="S", help="Only this station. Default: any that can serve the job.")
    ] = None,
    priority: Annotated[int, typer.Option(metavar="N", help="Higher runs first.")] = 0,
    case: Cases = None,
    pixit: PixitName = "pixit",
    repeat: Repeat = 1,
    fault: Faults = None,
    real_time: RealTime = False,
    step: Step = False,
    attended: Attended = False,
    meta: Meta = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Follow the job, and exit as `run` would. Ctrl-C cancels it.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Wait, then fetch the run's folder. Several go to DIR/JOB-DEVICE."),
    ] = None,
    db: Db = None,
) -> None:
    """Queue a job for each device, and print their ids."""
    from harness.cli.lab_status import follow, print_job_files
    from harness.lab.client import Lab, check_unused
    from harness.settings.meta import parse_meta

    if out:
        check_unused(out)
    with Lab(db) as lab:
        jobs = lab.submit_all(
            devices,
            plan,
            station=station,
            priority=priority,
            pixit=pixit,
            cases=case or (),
            repeat=repeat,
            faults=fault or (),
            real_time=real_time,
            step=step,
            attended=attended,
            meta=parse_meta(meta or ()),
            paths=True,
            on_loaded=print_job_files,
        )
        if not (wait or out):
            print(*jobs, sep="\n")
            return
        exit_status = follow(lab, jobs)
        for job in jobs:
            if out and lab.evidence(job):
                device = re.sub(r"[^\w.-]", "_", lab.job(job).device)
                lab.fetch(job, out / f"{job}-{device}" if len(jobs) > 1 else out)
        raise typer.Exit(exit_status)


@app.command()
def worker(
    station: StationName,
    attended: Attended = False,
    lost_after: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=1, max=86400, help="Count as lost after this long a silence."),
    ] = 20,
    db: Db = None,
) -> None:
    """Serve a station's jobs until stopped."""
    import os
    import time

    from harness.cli.lab_status import log_to_stderr
    from harness.cli.terminal_run import on_signals
    from harness.lab.worker import Worker

    log_to_stderr()
    serving, signals = Worker(db, station, attended=attended, lost_after=lost_after), list[str]()
    with on_signals(signals.append):
        serving.start()
        while not (signals or serving.stopping.is_set()):
            time.sleep(0.1)
        if not serving.stop():
            print("mcxbench: stopped without the database. Start the worker again to resume", file=sys.stderr)
            os._exit(3)  # DBOS would wait for the database without end.
    if serving.failure:
        print(f"mcxbench: {serving.failure}", file=sys.stderr)
        raise typer.Exit(3)


@app.command()
def status(
    job: Annotated[str | None, typer.Argument(metavar="[JOB]", help="Show this job in full.")] = None,
    as_json: Json = False,
    finished: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="How many finished jobs. Default: 10, and 1000 as JSON."),
    ] = None,
    db: Db = None,
) -> None:
    """Show the stations, the queue, running steps, prompts and verdicts."""
    gc.disable()  # The command is short, and mostly imports. This saves a tenth of its time.
    from harness.cli import lab_status
    from harness.lab.client import Lab

    with Lab(db) as lab:
        if job and as_json:
            lab_status.print_json(jobs=[lab.job(job)], notes=lab.notes(job))
        elif job:
            lab_status.print_job(lab.job(job), lab.notes(job))
        elif as_json:
            lab_status.print_json(**vars(lab.status(1000 if finished is None else finished)))
        else:
            lab_status.print_status(lab.status(10 if finished is None else finished))


@app.command()
def cancel(job: JobId, db: Db = None) -> None:
    """Cancel a job. A running one stops with RF off."""
    from harness.lab.client import Lab

    with Lab(db) as lab:
        now = lab.cancel(job)
        if now.state == "cancelled":
            print(f"Job {now.id} is cancelled.")
        elif any(one.name == now.station and one.state == "lost" for one in lab.status(0).stations):
            print(f"Job {now.id} ends when {now.station}, which is lost, has its worker back or is freed.")
        else:
            print(f"Job {now.id} is stopping on {now.station}.")


@app.command()
def answer(
    job: JobId,
    key: Annotated[str, typer.Argument(metavar="[KEY]", help="A choice's key. Leave it out for Enter.")] = "",
    argument: Annotated[
        str, typer.Argument(metavar="[TEXT]", help="What the choice asks for, or a note.")
    ] = "",
    prompt: Annotated[str | None, typer.Option(metavar="ID", help="Answer only this prompt.")] = None,
    db: Db = None,
) -> None:
    """Answer the prompt that `lab status` shows for a job."""
    from harness.lab.client import Lab
    from harness.lab.errors import Refused

    with Lab(db) as lab:
        if not (pending := lab.job(job).prompt):
            raise Refused(f"job {job} asks nothing now")
        lab.answer(job, prompt or pending.id, "" if key.lower() == "enter" else key.lower(), argument)


@app.command()
def fetch(
    job: JobId, folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")], db: Db = None
) -> None:
    """Get a job's result and evidence, as a run's folder."""
    from harness.lab.client import Lab

    with Lab(db) as lab:
        lab.fetch(job, folder)
    print(folder)


@app.command()
def free(station: KnownStation, db: Db = None) -> None:
    """Free a lost station's device, and requeue its job."""
    from harness.lab.client import Lab

    with Lab(db) as lab:
        job = lab.free(station)
    if job:
        print(f"{job.device} is free, and job {job.id} is {job.state}. RF may still be on at {station}.")
    else:
        print(f"{station} holds no job.")


@app.command()
def retire(station: KnownStation, db: Db = None) -> None:
    """Remove a station that is stopped or lost. Its finished jobs stay."""
    from harness.lab.client import Lab

    with Lab(db) as lab:
        unsafe = lab.retire(station)
    print(f"Station {station} is retired.{' Its RF may still be on: switch it off by hand.' * unsafe}")


@app.command()
def prune(
    older_than: Annotated[
        float, typer.Option(metavar="DAYS", min=0, help="Jobs that finished more than this many days ago.")
    ],
    devices: Annotated[
        list[str] | None, typer.Option("--device", metavar="D", help="Only this device's jobs. Repeatable.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the jobs, and delete nothing.")] = False,
    db: Db = None,
) -> None:
    """Delete old finished jobs, with their evidence. This cannot be undone."""
    from harness.lab.client import Lab

    with Lab(db) as lab:
        jobs = lab.prune(older_than, devices=devices or (), dry_run=dry_run)
    if jobs:
        count = f"{len(jobs)} job{'s' * (len(jobs) > 1)}"
        print(f"{'Would delete' if dry_run else 'Deleted'} {count}: {', '.join(jobs)}")
    else:
        print(f"No job finished more than {older_than:g} days ago.")
