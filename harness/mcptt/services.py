"""Tells MCPTT requests from those of a phone's other services, without opening any document."""

from contextlib import suppress

from harness.mcptt.header_checks import event_of
from harness.mcptt.names import COMMAND, EXTENSIONS, ICSI, INFO, LOCATION, PIDF, RESOURCE_LISTS, Role
from harness.sip.errors import SipSyntaxError
from harness.sip.message import Request
from harness.sip.mime import Part, split_body
from harness.sip.uri import same_uri

#: The event packages that belong to the log-in, and never to a step.
LOG_IN_EVENTS = ("reg", "xcap-diff")

_OTHER_BODIES = ("application/vnd.3gpp.mcvideo", "application/vnd.3gpp.mcdata")
_ICSI_PREFIX = b"3gpp-service.ims.icsi."


def role_of(request: Request, psi: str) -> Role:
    """Says what a request is for, from the request alone. `psi` is empty if it is not known."""
    package = event_of(request)
    if request.method == "SUBSCRIBE" and package in LOG_IN_EVENTS:
        return "log-in"
    if not _is_mcptt(request, psi):
        return "other service"
    if request.method == "MESSAGE":
        types = {part.content_type for part in _parts(request)}
        if LOCATION in types and not types & {COMMAND.content_type, RESOURCE_LISTS.content_type}:
            return "location report"
    # A PIDF under this package is a wrong presence PUBLISH, which a step should get to judge.
    settings = request.method == "PUBLISH" and package == "poc-settings"
    if settings and all(part.content_type != PIDF.content_type for part in _parts(request)):
        return "log-in"
    return "procedure"


def names_mcptt(request: Request) -> bool | None:
    """Tells whether the request's ICSI is that of MCPTT. None means that it has no ICSI."""
    services = request.values("P-Preferred-Service") + request.values("P-Asserted-Service")
    return ICSI in map(str.lower, services) if services else None


def only_names_other_service(raw: bytes) -> bool:
    """Tells whether a message that cannot be parsed has another service's ICSI, and nothing of MCPTT's."""
    text = raw.lower()
    return _ICSI_PREFIX in text and b"icsi.mcptt" not in text and b"3gpp.mcptt" not in text


def _is_mcptt(request: Request, psi: str) -> bool:
    """Weighs the Request-URI, the ICSI and the body. One wrong mark beside an MCPTT body is a mistake."""
    in_dialog = request.method == "SUBSCRIBE" and request.to.tag is not None
    marks = [same_uri(request.uri, psi) if psi and not in_dialog else None, names_mcptt(request)]
    if marks in ([True, True], [False, False]):
        return all(marks)
    parts = _parts(request)
    types = {part.content_type for part in parts}
    if INFO.content_type not in types and any(one.startswith(_OTHER_BODIES) for one in types):
        return False
    if any(map(_is_mcptt_body, parts)):
        logs_off = (
            request.method == "PUBLISH" and event_of(request) == "poc-settings" and request.expires == 0
        )
        return not (logs_off and False in marks)
    return False not in marks and (in_dialog or True in marks)


def _is_mcptt_body(part: Part) -> bool:
    if part.content_type == PIDF.content_type:
        return any(extension.namespace.encode() in part.body for extension in EXTENSIONS.values())
    return part.content_type in (INFO.content_type, COMMAND.content_type, LOCATION)


def _parts(request: Request) -> list[Part]:
    with suppress(SipSyntaxError):
        return split_body(request)
    return []
