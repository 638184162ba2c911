"""Installs mcxbench in a clean environment, and uses it from a folder outside the checkout."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIMIT_S = 600


def call(*command: object, cwd: Path) -> str:
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=LIMIT_S)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def expect(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")
    print(f"ok: {what}", flush=True)


def install(work: Path, python: str, from_git: bool) -> Path:
    """Returns the installed command."""
    source: object = f"git+{ROOT.as_uri()}"
    if not from_git:
        call(sys.executable, "-m", "build", "--outdir", work / "dist", ROOT, cwd=work)
        (source,) = (work / "dist").glob("*.whl")
    call(python, "-m", "venv", work / "env", cwd=work)
    scripts = work / "env" / ("Scripts" if os.name == "nt" else "bin")
    call(scripts / "python", "-m", "pip", "install", "--quiet", source, cwd=work)
    print(call(scripts / "python", "--version", cwd=work).strip(), "from", "git" if from_git else "a wheel")
    return scripts / "mcxbench"


def check_commands(mcxbench: Path, work: Path) -> None:
    expect("23 of 23" in call(mcxbench, "run", "--out", "out", cwd=work), "run passes the shipped plan")
    page = work / "out" / "report.html"
    first = page.read_bytes()
    page.unlink()
    call(mcxbench, "report", "out", cwd=work)
    expect(page.read_bytes() == first, "report makes the page again")
    call(mcxbench, "init", "lab", cwd=work)
    shipped = {
        path.relative_to(ROOT)
        for top in ("stations", "testplans", "config")
        for path in (ROOT / top).rglob("*.yaml")
    }
    expect(all((work / "lab" / path).is_file() for path in shipped), "init writes every shipped file")
    expect(
        "5 of 5" in call(mcxbench, "run", "smoke", cwd=work / "lab"),
        "run passes on the files that init wrote",
    )


def check_console(mcxbench: Path, work: Path) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch(path: str, body: object = None) -> str:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(url + path, data, {"Content-Type": "application/json"})
        with opener.open(request, timeout=30) as response:
            return str(response.read().decode())

    with subprocess.Popen(
        [mcxbench, "serve", "--port", "0"], cwd=work, stdout=subprocess.PIPE, text=True
    ) as server:
        watchdog = threading.Timer(LIMIT_S, server.kill)
        watchdog.start()
        try:
            urls = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stdout or ())
            url = next((found[0] for found in urls if found), "")
            expect(url, "serve starts")
            assets = re.findall(r'(?:href|src)="(/[^"]+\.(?:css|js))"', fetch("/"))
            expect(assets and all(map(fetch, assets)), "serve finds its pages, styles and scripts")
            job = json.loads(fetch("/api/jobs", {"device": "virtual-phone", "plan": "smoke"}))
            while job["state"] != "done":
                time.sleep(0.5)
                job = json.loads(fetch(f"/api/jobs/{job['id']}"))
            expect(job["verdict"] == "pass", "its worker passes a queued job")
        finally:
            server.terminate()
            server.wait()
            watchdog.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="the interpreter of the clean environment")
    parser.add_argument(
        "--git", action="store_true", help="install the last commit by git+file://, not a wheel"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        work = Path(folder)
        for name in ("PYTHONPATH", "MCXBENCH_DB", "MCXBENCH_TOKEN"):
            os.environ.pop(name, None)
        os.environ["MCXBENCH_HOME"] = str(work / "home")
        mcxbench = install(work, arguments.python, arguments.git)
        check_commands(mcxbench, work)
        check_console(mcxbench, work)


if __name__ == "__main__":
    main()
