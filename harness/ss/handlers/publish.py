"""Handles PUBLISH."""

from harness.sip.transactions import ServerTransaction
from harness.ss.handlers import handles
from harness.ss.server import McpttServer


@handles("PUBLISH")
def handle_publish(server: McpttServer, transaction: ServerTransaction) -> None:
    server.serve(transaction, server.publications.serve)
