import re
import shlex

from tests.support.manual import examples
from tests.support.runs import mcxbench


def test_the_tutorial_prints_what_it_says_and_ends_with_a_sheet(tmp_path):
    folder, statuses = tmp_path, []
    for typed, shown in re.findall(
        r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(examples("tutorial.md", "console")), re.M
    ):
        program, *arguments = shlex.split(typed)
        if program == "cd":
            folder /= arguments[0]
            continue
        done = mcxbench(*arguments, cwd=folder)
        statuses.append(done.returncode)
        printed = " ".join(done.stdout.split())
        assert [line for line in shown.splitlines() if line not in printed] == [], done.stdout + done.stderr
    assert statuses == [0, 0, 0, 0, 1, 1, 0, 0, 0]
    sheet = (folder / "sign-off.html").read_text(encoding="utf-8")
    assert all(text in sheet for text in ("7.2", "Day shift", "virtual"))
