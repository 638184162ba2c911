"""Handles REGISTER, which may also carry the MCPTT service authorisation."""

from harness.mcptt.names import INFO
from harness.sip.transactions import ServerTransaction
from harness.ss.authorisation import access_token, authorise
from harness.ss.bindings import Binding
from harness.ss.handlers import handles
from harness.ss.server import McpttServer
from harness.ss.unwrap import refusal, unwrap


@handles("REGISTER")
def handle_register(server: McpttServer, transaction: ServerTransaction) -> None:
    registered = server.registrar.register(transaction)
    if transaction.request.body and (granted := [one for one in registered.changed if one.active]):
        _authorise(server, transaction, granted)
    transaction.respond(200, headers=registered.headers)
    server.subscriptions.registrations_changed(registered.changed)


def _authorise(server: McpttServer, transaction: ServerTransaction, granted: list[Binding]) -> None:
    """Takes the token of a REGISTER's body (TS 24.379 7.2.1), unless the REGISTER is another stack's."""
    state = server.state
    by_client = state.binding in granted
    if state.client_id and not by_client:
        return
    content, key = unwrap(state, transaction, state.protection, must_sign=True)
    if not (by_client or content.has(INFO)):
        return
    if content.damage:
        state.observer.refused("service authorisation", content.damage.cause, final=True)
        raise refusal(content.damage)
    if access_token(content):
        server.registrar.adopt(state.binding if by_client and state.binding else granted[0])
        authorise(state, content, key)
