"""Handles MESSAGE."""

from harness.mcptt.checks import Received
from harness.sip.transactions import ServerTransaction
from harness.ss.exchange import Arrival
from harness.ss.handlers import handles
from harness.ss.server import McpttServer


@handles("MESSAGE")
def handle_message(server: McpttServer, transaction: ServerTransaction) -> None:
    def accept(transaction: ServerTransaction, arrival: Arrival, seen: Received) -> None:
        arrival.answer_record = transaction.respond(200)
        server.state.client.accepted(seen)

    server.serve(transaction, accept)
