"""Registers with aiosip 0.2.0: `aiosip_register.py PORT PASSWORD`. Prints the final status.

It runs in a process of its own, since aiosip imports only once two removed names are put back.
"""

import asyncio
import collections
import collections.abc
import sys
import types

asyncio.coroutine = types.coroutine
collections.MutableMapping = collections.abc.MutableMapping

import aiosip  # noqa: E402

from harness.runs.reserved_port import reserved_port  # noqa: E402

HOST = "127.0.0.1"


async def register(own_port, port, password):
    dialog = await aiosip.Application().start_dialog(
        from_uri=f"sip:anna@{HOST}:{own_port}",
        to_uri=f"sip:anna@{HOST}:{port}",
        local_addr=(HOST, own_port),
        remote_addr=(HOST, port),
        password=password,
    )
    response = await asyncio.wait_for(dialog.register(), 30)
    print(response.status_code)


with reserved_port(HOST) as own:
    asyncio.run(register(own, int(sys.argv[1]), sys.argv[2]))
