"""Handles REGISTER, which may also carry the MCPTT service authorisation."""

from harness.sip.transactions import ServerTransaction
from harness.ss.authorisation import access_token, authorise
from harness.ss.handlers import handles
from harness.ss.registrar import register
from harness.ss.server import McpttServer
from harness.ss.unwrap import refusal, unwrap


@handles("REGISTER")
def handle_register(server: McpttServer, transaction: ServerTransaction) -> None:
    state = server.state
    headers = register(state, server.authenticator, transaction)
    if state.registered and transaction.request.body:
        content, key = unwrap(state, transaction, state.protection, must_sign=True)
        if content.damage:
            state.observer.refused("service authorisation", content.damage.cause)
            raise refusal(content.damage)
        if access_token(content):
            authorise(state, content, key)
    transaction.respond(200, headers=headers)
