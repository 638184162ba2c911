"""The headless front end: typed commands in, status lines out."""

import argparse
import json
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from harness.security.aka import Card
from harness.settings.device import Sip, Usim
from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning
from harness.virtual.client.account import Account
from harness.virtual.client.faults import CONSOLE_FAULTS, FAULTS, fault_hooks
from harness.virtual.client.habits import habit_hooks
from harness.virtual.client.handset import Handset
from harness.virtual.client.process import Process
from harness.virtual.client.seams import Traits
from harness.virtual.world import World

#: Each command's action and arguments.
COMMANDS = {
    "login": ("log_in",),
    "logout": ("log_out",),
    "watch": ("subscribe_affiliation", "user"),
    "unwatch": ("unsubscribe_affiliation", "user"),
    "join": ("affiliate", "user", "group"),
    "leave": ("deaffiliate", "user", "group"),
    "invite": ("request_affiliation", "user", "group"),
    "select": ("change_selected_group", "user", "group"),
    "accept": ("accept_affiliation", "group"),
    "decline": ("decline_affiliation", "group"),
    "watch-settings": ("subscribe_settings",),
    "unwatch-settings": ("unsubscribe_settings",),
    "watch-alias": ("subscribe_alias",),
    "unwatch-alias": ("unsubscribe_alias",),
    "activate": ("activate_alias", "alias"),
    "deactivate": ("deactivate_alias", "alias"),
    "location": ("set_location", "latitude", "longitude"),
    "reset": ("reset_time_and_location",),
}


def _usage(command: str) -> str:
    return " ".join([command, *map(str.upper, COMMANDS[command][1:])])


def _say(line: str) -> None:
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()


def obey(process: Process, lines: Iterable[str]) -> None:
    for command, *words in filter(None, map(str.split, lines)):
        if command == "quit":
            return
        if command not in COMMANDS:
            _say(
                f"Unknown command {shlex.quote(command)}. Commands: {', '.join(map(_usage, COMMANDS))}, quit"
            )
            continue
        action, *names = COMMANDS[command]
        try:
            values = [float(word) for word in words] if action == "set_location" else words
            arguments: dict[str, object] = dict(zip(names, values, strict=True))
        except ValueError:
            _say(f"Usage: {_usage(command)}")
            continue
        if action == "log_in":
            process.log_in()
            process.submit({})
        else:
            process.act(action, **arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m harness.virtual.client",
        description="The reference MCPTT client, without a screen. It reads commands until quit.",
        epilog=f"Commands: {', '.join(map(_usage, COMMANDS))}, quit",
    )
    parser.add_argument("--proxy", required=True, metavar="HOST:PORT", help="where SIP requests go")
    parser.add_argument(
        "--provisioning", required=True, type=Path, metavar="DIR", help="the folder with provisioning.json"
    )
    parser.add_argument("--transport", choices=("udp", "tcp"), default="tcp")
    parser.add_argument("--digest", nargs=2, metavar=("USERNAME", "PASSWORD"), help="SIP credentials")
    parser.add_argument("--habit", action="append", default=[], metavar="NAME")
    parser.add_argument("--fault", action="append", default=[], metavar="NAME")
    return parser


def _handset(options: argparse.Namespace) -> Handset:
    host, _, port = options.proxy.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"--proxy must be HOST:PORT, not {options.proxy!r}")
    path = options.provisioning / "provisioning.json"
    try:
        given = json.loads(path.read_text(encoding="utf-8-sig"))
        area = tuple((float(latitude), float(longitude)) for latitude, longitude in given["alias_area"])
        account = Account.preconfigured(Pixit.model_validate(given["pixit"]), area)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"cannot use {path}: {type(error).__name__}: {error}") from None
    digest = options.digest
    sip = Sip(auth="digest", username=digest[0], password=digest[1]) if digest else Sip()
    provisioning, usim = Provisioning(host.strip("[]"), int(port), area), Usim()
    traits = Traits(options.transport)
    return Handset(World(wifi=True), provisioning, account, sip, Card(usim), usim.imsi, traits=traits)


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    try:
        hooks = habit_hooks(options.habit) + fault_hooks(options.fault, FAULTS | CONSOLE_FAULTS)
        process = Process(_handset(options), hooks, _say)
    except ValueError as error:
        parser.error(str(error))
    try:
        _say("Ready")
        obey(process, sys.stdin)
        process.finish()
    except KeyboardInterrupt:
        pass
    finally:
        process.stop()
