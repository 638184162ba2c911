"""Makes SIPp a console client: `sipp_console.py SIPP [its arguments]`.

The first line typed starts it. Before each user action the scenario sends that action's name over SIPp's
third-party call control socket and waits; it goes on when that name is typed.
"""

import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

# It runs with -S, which leaves the installed packages out.
sys.path.append(str(Path(__file__).resolve().parents[2]))
from harness.runs.reserved_port import reserved_port

RESERVED = ExitStack()
HOST = "127.0.0.1"
END = b"\x1b"


def free_ports():
    """Reserves ports for SIP, control and media. SIPp also takes the port two above the last."""
    while True:
        ports = [RESERVED.enter_context(reserved_port(HOST)) for _ in range(3)]
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((HOST, ports[-1] + 2))
            return ports


def relay(twin):
    command = b""
    while octet := twin.recv(1):
        command += octet
        if octet == END:
            if f"Action: {input().strip()}\r\n".encode() not in command:
                sys.exit(f"the scenario waits for another action: {command!r}")
            twin.sendall(command)
            command = b""


def main():
    input()
    with socket.create_server((HOST, 0)) as listener:
        sip, control, media = free_ports()
        options = (
            f"-i {HOST} -p {sip} -bind_local -ci {HOST} -cp {control} -mi {HOST} -mp {media} "
            f"-3pcc {HOST}:{listener.getsockname()[1]} -m 1 -r 1000 -nostdin -timeout 120s -timeout_error"
        )
        sipp = subprocess.Popen([*sys.argv[1:], *options.split()], stdout=subprocess.DEVNULL)
        listener.settimeout(30)
        with suppress(ConnectionError, TimeoutError), listener.accept()[0] as twin:
            relay(twin)
    print(f"SIPp ended with status {sipp.wait(30)}", flush=True)


main()
