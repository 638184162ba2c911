"""The commands that only print, beside a whole OpenHTF run of one step."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import peers
from benchmarks.figures import Figure, beside, require
from benchmarks.running import timed
from tests.support.runs import COMMAND

#: Each with a word that it must print.
_COMMANDS = {"--help": "Usage", "list": "6.1.4.2"}


def measure(folder: Path, rounds: int = 11) -> Iterator[Figure]:
    peers.install()
    ours: dict[str, list[float]] = {command: [] for command in _COMMANDS}
    theirs = []
    for _ in range(rounds):
        for command, word in _COMMANDS.items():
            seconds, said = timed(*COMMAND, command, cwd=folder)
            require(word in said, f"mcxbench {command} did not print {word}")
            ours[command].append(1000 * seconds)
        theirs.append(1000 * peers.run_steps("OpenHTF", 1, folder)[0])
    for command, times in ours.items():
        yield beside(f"`mcxbench {command}`", median(times), "OpenHTF, one step", median(theirs), "ms", 1)
