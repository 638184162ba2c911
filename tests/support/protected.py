"""Bodies and keys for the tests of XML protection."""

from harness.security.protection import Body, Protection
from harness.settings.device import Security

CSK, CSK_ID, USER = b"c" * 16, b"\x20\0\0\1", "sip:anna@mcptt.example"
GROUP = "<mcpttURI>sip:g@mcptt.example</mcpttURI>"


def protection(csk=CSK, csk_id=CSK_ID, **forms):
    return Protection(csk, csk_id, USER, Security(**forms))


def info(content=GROUP, kind="Normal"):
    element = f'<mcptt-request-uri type="{kind}">{content}</mcptt-request-uri>'
    xml = f'<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{element}</mcptt-Params></mcpttinfo>'
    return Body("application/vnd.3gpp.mcptt-info+xml", xml.encode(), "<info 1@ue.example>")
