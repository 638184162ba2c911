"""Handles MESSAGE."""

from harness.mcptt.checks import Received
from harness.mcptt.names import COMMAND, RESOURCE_LISTS, SELECTION_REQUEST, SELECTION_RESPONSE
from harness.security.protection import Protection
from harness.sip.transactions import ServerTransaction
from harness.ss.exchange import Arrival
from harness.ss.handlers import handles
from harness.ss.server import McpttServer


@handles("MESSAGE")
def handle_message(server: McpttServer, transaction: ServerTransaction) -> None:
    server.serve(transaction, _accept)


def _accept(transaction: ServerTransaction, arrival: Arrival, seen: Received, _: Protection | None) -> None:
    content = seen.content
    arrival.answer_record = transaction.respond(200)
    arrival.changes = not arrival.background and (
        content.has(COMMAND)
        or content.has(RESOURCE_LISTS)
        or content.info_text("anyExt", "request-type") == SELECTION_REQUEST
        or content.info_text("anyExt", "response-type") == SELECTION_RESPONSE
    )
