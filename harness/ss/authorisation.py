"""MCPTT service authorisation, by REGISTER or by PUBLISH (TS 24.379 clause 7)."""

from typing import Literal

from harness.mcptt.content import Content, children, text_of, uri_of
from harness.mcptt.names import POC_SETTINGS
from harness.security.protection import Protection
from harness.ss.observer import Stage
from harness.ss.state import Refusal, State


def _identity(content: Content, name: str) -> str | None:
    return content.info_text(name, "mcpttString") or content.info_text(name, "mcpttURI")


def access_token(content: Content) -> str | None:
    return _identity(content, "mcptt-access-token")


def verify_token(state: State, token: str, service: Literal["ptt", "config", "group"], stage: Stage) -> None:
    """Refuses a token that is not good for the service. With `preamble: sip` any token will do."""
    if state.http is None:
        return
    from harness.ss.http.tokens import TokenError

    try:
        state.http.verify_token(token, service)
    except TokenError as error:
        state.observer.refused(stage, str(error), final=error.final)
        raise Refusal(403, f"101 service authorisation failed: {error}") from None


def authorise(state: State, content: Content, key: Protection | None) -> None:
    """Takes the token, the client ID, the CSK and the settings of a REGISTER or a poc-settings PUBLISH."""
    settings = content.root(POC_SETTINGS)
    entities = [] if settings is None else children(settings, POC_SETTINGS.tag("entity"))
    for entity in entities[:1]:
        for index in entity.iter("{*}user-profile-index"):
            state.profile_index = text_of(index)
    token = access_token(content)
    if not token:
        state.observer.refused("service authorisation", "the request has no mcptt-access-token", final=True)
        return
    verify_token(state, token, "ptt", "service authorisation")
    client_id = _identity(content, "mcptt-client-id") or next((uri_of(one, "id") for one in entities), None)
    switches = state.device.protection
    if not client_id:
        problem, setting = "the request has no mcptt-client-id", ""
    elif key is None and (switches.confidentiality or switches.integrity):
        problem, setting = "protection is on, but the request carries no CSK", "protection"
    else:
        state.client_id, state.protection = client_id, key
        if state.http:
            state.http.client_id_shown(client_id)
        state.observer.reached("service authorisation")
        return
    state.observer.refused("service authorisation", problem, setting=setting, final=True)
    raise Refusal(403, f"101 service authorisation failed: {problem}")
