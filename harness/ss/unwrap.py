"""Opens a request's body with the SS's keys, and journals what was encrypted."""

from collections.abc import Sequence

from harness.mcptt.content import Content, Damage
from harness.mcptt.decryption import open_body
from harness.records.kinds import ClearPart
from harness.security.protection import Body, Protection
from harness.sip.endpoint import ServerTransaction
from harness.ss.state import Refusal, State


def unwrap(
    state: State, transaction: ServerTransaction, key: Protection | None, *, must_sign: bool
) -> tuple[Content, Protection | None]:
    """Returns the content, and the key that holds for it: the one that the request carries, else `key`."""
    content = open_body(
        transaction.request,
        key,
        open_csk=state.http.open_csk if state.http else None,
        integrity=state.device.protection.integrity,
        must_sign=must_sign,
    )
    if state.http:
        state.http.note_forms(content.forms)
    if content.was_encrypted and not content.damage:
        record_clear(state, transaction.record(), content.decrypted)
    return content, content.key


def refusal(damage: Damage) -> Refusal:
    """Returns the answer to a body that cannot be read, with the warning code of TS 24.379 4.4.2."""
    status, code = {"signature": (403, "139 "), "decryption": (403, "140 ")}.get(damage.check, (400, ""))
    return Refusal(status, code + damage.cause)


def record_clear(state: State, message: int, bodies: Sequence[Body]) -> None:
    parts: list[ClearPart] = [
        {"content_type": body.content_type, "text": body.data.decode()} for body in bodies if body.is_xml
    ]
    state.observer.record("decrypted", message=message, parts=parts)
