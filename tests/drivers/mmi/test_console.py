import sys
import threading
from pathlib import Path

import psutil
import pytest

from drivers.base import Clock, Context
from drivers.errors import ClientExited, DriverError, LinkError, ProfileError, Unsupported
from drivers.mmi.console.driver import ConsoleMmi
from drivers.mmi.console.profile import ConsoleOptions
from tests.support.phone import LOGIN, WHO

HERE = {"latitude": "1.5", "longitude": "2.5"}
JOINED = "JOINED {user} {group}"
ANSWERS = """
for line in sys.stdin:
    verb, _, rest = line.strip().partition(" ")
    print({"join": "JOINED"}.get(verb, "ok"), rest)
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture
def traced():
    return []


@pytest.fixture
def make(tmp_path, traced):
    drivers = []

    def make(script="", expect=JOINED, send="join {user} {group}", secrets=(), **options):
        profile = {
            "command": ["{python}", "-uS", "-c", f"import os, sys, time\n{script}", "{ss_host}:{sip_port}"],
            "actions": {
                "affiliate": {"send": send},
                "log_in": {"send": "login {username} {password}", "expect": "ok"},
                "set_location": {"send": "at {latitude} {longitude}", "expect": "ok {latitude}"},
            },
            "indications": {"affiliated": {"expect": expect}},
        }
        values = {"ss_host": "127.0.0.1", "sip_port": "5"}
        context = Context(
            trace=lambda *line: traced.append(line), values=values, folder=tmp_path, secrets=secrets
        )
        drivers.append(ConsoleMmi(ConsoleOptions(**profile | options), context))
        drivers[-1].open()
        return drivers[-1]

    yield make
    for driver in drivers:
        driver.close()


@pytest.fixture(params=[True, False], ids=["terminal", "pipes"])
def start(make, request):
    def start(*arguments, **options):
        client = make(*arguments, terminal=request.param, **options)
        client.start()
        return client

    return start


def printed(client, text):
    assert Clock().poll(lambda: text.encode() in client.evidence()["output.txt"], 30)


def test_an_answer_is_an_indication_and_both_directions_are_traced(start, traced):
    client = start(ANSWERS)
    client.perform("affiliate", WHO)
    sighting = client.shows("affiliated", WHO, 30)
    client.stop()
    assert sighting.seen and JOINED.format(**WHO) in sighting.detail
    assert traced[1:] == [("tx", "join {user} {group}".format(**WHO)), ("rx", JOINED.format(**WHO))]


def test_the_client_gets_its_arguments_folder_and_environment(make, tmp_path):
    script = "print(sys.argv[1], os.environ['PORT'], os.getcwd(), 'up'); input()"
    client = make(script, env={"PORT": "{sip_port}; $HOME"}, ready="up")
    client.start()
    assert client.evidence()["output.txt"].decode().startswith(f"127.0.0.1:5 5; $HOME {tmp_path} up")


@pytest.mark.parametrize("echo", ["pass", "print(line)", "print('mcx>', line)", "print(f'got {line!r}')"])
def test_an_echo_is_no_indication(start, echo):
    client = start(f"line = input()\n{echo}\nprint('done'); input()", send=JOINED)
    client.perform("affiliate", WHO)
    printed(client, "done")
    assert not client.shows("affiliated", WHO, 0).seen


def test_only_output_since_the_last_action_counts_and_a_position_is_no_action(start):
    client = start(ANSWERS)
    client.perform("affiliate", WHO)
    client.perform("set_location", HERE)
    assert client.shows("affiliated", WHO, 30).seen
    client.perform("log_in", LOGIN)
    assert not client.shows("affiliated", WHO, 0).seen


def test_an_identity_that_is_still_being_printed_is_not_taken_for_a_shorter_one(make):
    script = f"print({JOINED.format(**WHO)!r}, end=''); input(); print('2'); print('ok 1.5'); time.sleep(60)"
    client = make(script)
    client.start()
    printed(client, "JOINED")

    class Finishing(Clock):
        def sleep(self, seconds):
            if client.context is not context:
                client.context = context
                client.perform("set_location", HERE)

    context, client.context = client.context, Context(Finishing())
    assert not client.shows("affiliated", WHO, 0.1).seen


def test_a_last_line_without_an_end_counts_when_the_time_is_up(start):
    client = start(f"print({JOINED.format(**WHO)!r}, end=''); input()")
    printed(client, WHO["group"])
    assert client.shows("affiliated", WHO, 0.01).seen


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_colours_and_output_byte_by_byte_in_any_encoding_do_no_harm(make, encoding):
    line = "é \x1b[1;32mJOINED\x1b[0m {user} \x1b]0;title\x07{group}\x1b[K\r\n".format(**WHO)
    client = make(f"for byte in {line.encode(encoding)!r}: os.write(1, bytes([byte]))\ninput()")
    client.start()
    assert client.shows("affiliated", WHO, 30).seen


@pytest.mark.parametrize("control", ["\n", "\r", "\x03", "\x15", "\u2028"])
def test_a_value_never_becomes_a_second_command(make, traced, control):
    client = make(ANSWERS)
    client.start()
    with pytest.raises(DriverError, match=r"\{group\} holds a line break"):
        client.perform("affiliate", WHO | {"group": f"g{control}quit"})
    assert len(traced) == 1


def test_the_password_is_in_no_trace_error_or_evidence(start, traced):
    client = start("print('ok', input()); input(); sys.exit(1)")
    client.perform("log_in", LOGIN)
    client.perform("affiliate", WHO)
    with pytest.raises(ClientExited, match=r"anna \*\*\*") as raised:
        client.shows("affiliated", WHO, 30)
    assert "s3cr3t" not in f"{traced}{raised.value}{client.evidence()}"


def test_a_client_that_exits_is_reported_with_its_status_and_last_output(start):
    client = start("print('no route', file=sys.stderr); sys.exit(7)")
    for call in (
        lambda: client.shows("affiliated", WHO, 30),
        client.check,
        lambda: client.perform("log_in", LOGIN),
    ):
        with pytest.raises(ClientExited, match=r"status 7.*no route"):
            call()
    client.stop()
    client.check()


@posix
def test_a_client_that_is_killed_is_reported_with_the_signal(start):
    with pytest.raises(ClientExited, match="signal 9"):
        start("os.kill(os.getpid(), 9)", ready="up")


def test_a_missing_acknowledgement_is_the_profiles_fault(make):
    client = make("print('hello'); time.sleep(60)", ready="up", timeout=0.05)
    with pytest.raises(ProfileError, match='did not print "up"') as raised:
        client.start()
    assert raised.value.setting == "ready"


def test_a_client_that_reads_nothing_does_not_block_the_bench(make):
    client = make("time.sleep(60)", terminal=False, timeout=0.05)
    client.start()
    with pytest.raises(LinkError, match="did not read affiliate"):
        client.perform("affiliate", WHO | {"group": "g" * 2_000_000})


def test_a_flood_is_bounded_and_is_not_blamed_on_the_client(make, traced):
    client = make("print('chatter chatter\\n' * 80_000, 'done'); input()")
    client.start()
    printed(client, "done")
    with pytest.raises(DriverError, match="may be lost"):
        client.shows("affiliated", WHO, 0)
    assert len(client.evidence()["output.txt"]) <= 1_000_000
    assert len(traced) < 40_000


@posix
def test_a_relative_program_is_sought_beside_the_device_file_and_then_in_the_working_folder(
    make, tmp_path, monkeypatch
):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for folder, word in ((tmp_path / "work", "working"), (tmp_path, "beside")):
        (folder / "my client").write_text(f"#!/bin/sh\necho {word}\nread x\n", encoding="utf-8")
        (folder / "my client").chmod(0o755)
        client = make(command=["./my client"], ready=r"\w+\n")
        client.start()
        assert client.evidence()["output.txt"].decode() == f"{word}\n"


@posix
@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize(
    ("mode", "cause"), [(None, "is not in"), (0o644, "not executable"), (0o755, "format")]
)
def test_a_program_that_cannot_start_is_the_benchs_fault(make, tmp_path, terminal, mode, cause):
    if mode:
        (tmp_path / "client").write_bytes(b"\0\1")
        (tmp_path / "client").chmod(mode)
    client = make(command=["./client"], terminal=terminal)
    with pytest.raises(DriverError, match=f"cannot be started: .*{cause}") as raised:
        client.start()
    assert not isinstance(raised.value, ClientExited)
    assert client.diagnose()[0].ok == (mode == 0o755)


@posix
def test_stop_ends_a_stubborn_client_and_its_children(start, monkeypatch):
    monkeypatch.setattr("drivers.mmi.console.process._GRACE", 0.2)
    script = """
import signal
for number in (signal.SIGTERM, signal.SIGHUP): signal.signal(number, signal.SIG_IGN)
if child := os.fork(): print(os.getpid(), child, 'up')
os.closerange(0, 3)
time.sleep(60)
"""
    client = start(script, ready="up")
    processes = [psutil.Process(int(pid)) for pid in client.evidence()["output.txt"].split()[:2]]
    client.check()
    client.stop()

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert Clock().poll(lambda: all(map(gone, processes)), 30)


@posix
def test_restarts_leave_no_threads_or_descriptors(start):
    before = threading.active_count(), psutil.Process().num_fds()
    client = start(ANSWERS)
    for _ in range(3):
        client.start()
        client.perform("log_in", LOGIN)
    client.close()
    assert Clock().poll(lambda: threading.active_count() <= before[0], 30)
    assert psutil.Process().num_fds() <= before[1]


def test_positions_may_be_sent_from_another_thread_meanwhile(start):
    client = start(ANSWERS)
    mover = threading.Thread(target=lambda: [client.perform("set_location", HERE) for _ in range(5)])
    mover.start()
    for number in range(5):
        who = WHO | {"group": f"group-{number}"}
        client.perform("affiliate", who)
        assert client.shows("affiliated", who, 30).seen
    mover.join()
    assert client.evidence()["output.txt"].count(b"ok 1.5 2.5") >= 4


def test_what_the_profile_or_the_run_lacks_is_named(make):
    client = make(command=[str(Path(sys.executable)), "{provisioning}"])
    assert ConsoleMmi.repertoire(client.options) == {"affiliate", "log_in", "set_location", "affiliated"}
    with pytest.raises(Unsupported, match="log_out"):
        client.perform("log_out", LOGIN)
    with pytest.raises(ProfileError, match=r"no value for \{provisioning\}"):
        client.start()


RAW = """
import tty
tty.setraw(0)
print("up", end="\\r\\n")
def read_line(echo=lambda line: None, end="\\r"):
    line = ""
    while (letter := os.read(0, 1).decode()) != end:
        echo(line := line + letter)
    return line
"""


@posix
@pytest.mark.parametrize(("line_end", "end"), [("enter", "\r"), ("lf", "\n")])
def test_a_raw_client_gets_its_line_ended_as_by_the_enter_key(make, line_end, end):
    script = f"{RAW}print('JOINED', read_line(end={end!r})[5:], end='\\r\\n'); read_line()"
    client = make(script, ready="up", line_end=line_end)
    client.start()
    client.perform("affiliate", WHO)
    assert client.shows("affiliated", WHO, 30).seen


@posix
def test_an_action_can_wait_for_a_prompt_that_discards_what_was_typed_ahead(make):
    script = f"""
import getpass
name = input("User: ")
print("welcome" if getpass.getpass() == {LOGIN["password"]!r} else "denied", name); input()
"""
    steps = [{"expect": "User:"}, {"send": "{username}", "expect": "Password:"}, {"send": "{password}"}]
    client = make(script, actions={"log_in": [*steps, {"expect": "welcome {username}"}]})
    client.start()
    client.perform("log_in", LOGIN)
    printed(client, "welcome anna")


@posix
def test_a_secret_of_the_settings_that_the_profile_spells_out_is_hidden_too(make, traced):
    script = f"{RAW}read_line(lambda line: print('>', line, end='\\r')); print('\\nok'); read_line()"
    actions = {"log_in": {"send": "auth_pass=QZXWJ", "expect": "ok"}}
    client = make(script, ready="up", actions=actions, secrets=["QZXWJ"])
    client.start()
    client.perform("log_in", LOGIN)
    assert "Q" not in f"{traced}{client.evidence()}"


def test_the_step_of_a_list_whose_output_does_not_come_is_named(make):
    client = make(ANSWERS, actions={"log_in": [{"send": "a"}, {"expect": "Password:"}]}, timeout=0.05)
    client.start()
    with pytest.raises(ProfileError) as raised:
        client.perform("log_in", LOGIN)
    assert raised.value.setting == "actions.log_in.1.expect"


@posix
@pytest.mark.parametrize("send", ["login {username} {password}", "{password}", "auth={password} now"])
@pytest.mark.parametrize(
    "echo",
    [
        r"print('\r> %32s' % line, end='')",
        r"print('> ' + line, end='\r\n')",
        r"print(f'key {line[-1]!r}', end='\r\n')",
        r"print(line[-1], end=' ')",
        r"print(f'\x1b[1;{len(line)}H{line[-1]}', end='')",
        r"print('\b' * (len(line) - 1) + line, end='')",
    ],
    ids=["redrawn", "a line for each", "key by key", "spaced", "placed", "backspaced"],
)
def test_no_part_of_a_password_that_is_echoed_letter_by_letter_is_kept(make, traced, send, echo):
    script = f"{RAW}read_line(lambda line: {echo}); print('\\r\\nok', end='\\r\\n'); read_line()"
    client = make(script, ready="up", actions={"log_in": {"send": send, "expect": "^ok"}})
    client.start()
    client.perform("log_in", {"username": "anna", "password": "QZ7-XWJ9"})
    kept = f"{traced[1:]}{client.evidence()}"
    assert "ok" in kept and not set(kept) & set("QZ7XWJ9")
