"""Someone else's console client, for test case 5.3: `headless.py --proxy HOST:PORT [--quirk NAME]`.

It echoes each command, and those hold the words of its indications. The quirks: `mute` prints only that echo;
`exit-COMMAND` ends at that command; `foretell` shows an invitation before it comes, and not when it does.
"""

import argparse
import queue
import re
import sys
import threading
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.support import raw_ue
from tests.support.raw_ue import RawUe, info, pidf

USER = "sip:anna@mcx.example"


class Client(RawUe):
    def __init__(self, host, port, quirk):
        super().__init__(host, port)
        self.quirk, self.responses = quirk, queue.SimpleQueue()
        self.groups, self.dialogs = {}, {}
        threading.Thread(target=self.listen, daemon=True).start()

    def response(self):
        return self.responses.get(timeout=raw_ue.PATIENCE_S)

    def say(self, line):
        if self.quirk != "mute":
            print(line, flush=True)

    def listen(self):
        while message := self.read():
            text = message.body.decode()
            if message.status:
                self.responses.put(message)
                continue
            if message.method == "MESSAGE":
                self.say(f"INVITED {re.search('<group>(.*?)<', text)[1]}" * (self.quirk != "foretell"))
            else:
                user = re.search('entity="(.*?)"', text)[1]
                before, now = (
                    self.groups.get(user, set()),
                    set(re.findall('group="(.*?)" status="affiliated"', text)),
                )
                self.groups[user] = now
                for group in before ^ now:
                    self.say(f"{'JOINED' if group in now else 'LEFT'} {user} {group}")
            self.send(self.answer(message))

    def change(self, user, groups):
        body = pidf(*groups, user=user, client=raw_ue.CLIENT if user == USER else "urn:uuid:another-client")
        self.ask(self.publish(info(user), body, Expires=raw_ue.FOREVER if groups else 0))

    def obey(self, words):
        match words:
            case ["login"]:
                self.log_in()
            case ["watch", user]:
                self.dialogs[user] = self.ask(self.subscribe(info(user)))
            case ["unwatch", user]:
                self.ask(self.subscribe(info(user), within=self.dialogs.pop(user), Expires=0))
            case ["make", "JOINED", user, group]:
                self.change(user, self.groups.get(user, set()) | {group})
            case ["make", "LEFT", user, group]:
                self.change(user, self.groups[user] - {group})
            case ["accept", group]:
                self.obey(["make", "JOINED", USER, group])
            case ["invite", user, group]:
                command = (
                    '<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">'
                    f"<affiliate><group>{group}</group></affiliate></command-list>"
                )
                part = "application/vnd.3gpp.mcptt-affiliation-command+xml", command
                self.ask(self.request("MESSAGE", info(user), part))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--proxy")
    parser.add_argument("--quirk")
    arguments = parser.parse_args()
    host, _, port = arguments.proxy.rpartition(":")
    client = Client(host, int(port), arguments.quirk)
    for line in sys.stdin:
        print(f"client> {line}{line}", end="", flush=True)
        if arguments.quirk == f"exit-{line.split()[0]}":
            print("panic: out of cheese", flush=True)
            sys.exit(7)
        if arguments.quirk == "foretell" and line.startswith("make LEFT"):
            client.say(f"INVITED {line.split()[-1]}")
        client.obey(line.split())


main()
