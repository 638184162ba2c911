"""Runs the command in a process of its own that is forked with the libraries already loaded.

Loading them is most of what a short command costs. A test of start-up, of signals or of the environment
starts a real interpreter instead.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

AVAILABLE = sys.platform == "linux"
_PRELOADED = (
    "harness.cli.main harness.cli.terminal_run harness.runs.doctor harness.reports.page harness.lab.client "
    "harness.ss.http.services harness.virtual.bench drivers.mmi.android.link pyvisa pyvisa_py"
)


def run(arguments, cwd, stdin, timeout):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED.split())
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdin", "stdout", "stderr")]
        streams[0].write_text(stdin, encoding="utf-8")
        process = context.Process(target=_main, args=(arguments, cwd, dict(os.environ), streams))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        printed = [path.read_text(encoding="utf-8") for path in streams[1:]]
    return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _main(arguments, cwd, environment, streams):
    from harness.cli.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT if number else os.O_RDONLY), number)
    sys.stdin, sys.argv = os.fdopen(0, encoding="utf-8", closefd=False), ["mcxbench", *arguments]
    main()
