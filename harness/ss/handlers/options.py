"""Handles OPTIONS, which clients send as a keep-alive."""

from harness.sip.transactions import ServerTransaction
from harness.ss.handlers import allow_header, handles
from harness.ss.server import McpttServer


@handles("OPTIONS")
def handle_options(_: McpttServer, transaction: ServerTransaction) -> None:
    transaction.respond(200, headers=[allow_header()])
