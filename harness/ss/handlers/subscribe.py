"""Handles SUBSCRIBE."""

from harness.sip.transactions import ServerTransaction
from harness.ss.handlers import handles
from harness.ss.server import McpttServer


@handles("SUBSCRIBE")
def handle_subscribe(server: McpttServer, transaction: ServerTransaction) -> None:
    server.serve(transaction, server.subscriptions.serve)
