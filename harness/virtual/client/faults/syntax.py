"""Faults in the syntax of SIP, MIME and XML: name, what it does, check, reason, change."""

from harness.virtual.client.edits import drop_header, rewrite_bytes, rewrite_header, rewrite_xml, set_header
from harness.virtual.client.faults import places as at
from harness.virtual.client.faults.fault import Need, Place
from harness.virtual.client.hooks import on_bytes

_STREAM = Need(
    "virtual.transport: tcp or tls, and no habit that uses UDP",
    lambda device: (
        not device.virtual
        or (
            device.virtual.transport != "udp"
            and not any("datagrams" in name for name in device.virtual.habits)
        )
    ),
)
# Whatever a habit has made of its spelling.
_LENGTH = rb"(?im)^(content-length|l)\s*:\s*"

# fmt: off
FAULTS = (
    at.SETTINGS.fault("settings-header-without-colon", "A header line of the SUBSCRIBE has no colon",
        "sip-syntax", "is not 'name: value'",
        at.SETTINGS.on_bytes(rewrite_bytes(rb"(?i)(\naccept)\s*:", rb"\1"))),
    at.SELECTION.fault("request-uri-in-brackets", "The Request-URI stands in angle brackets",
        "sip-syntax", "Request-URI", at.SELECTION.on_bytes(rewrite_bytes(rb" (\S+) ", rb" <\1> "))),
    at.ALIAS_SUBSCRIBE.fault("expires-negative", "Writes 4294967295 as a signed number, -1",
        "sip-syntax", "Expires", set_header("Expires", "-1")),
    at.ACTIVATION.fault("cseq-other-method", "The CSeq of the PUBLISH names another method",
        "sip-syntax", "the method in CSeq", rewrite_header("CSeq", "PUBLISH", "MESSAGE")),
    at.SETTINGS_RENEWAL.fault("max-forwards-missing", "The re-SUBSCRIBE has no Max-Forwards",
        "sip-syntax", "Max-Forwards header is missing", drop_header("Max-Forwards")),
    at.SELECTION.fault("via-missing", "The MESSAGE has no Via, so that it cannot be answered",
        "sip-syntax", "Via header is missing", drop_header("Via")),
    at.RESULT.fault("from-unclosed", "The From of the result lacks its closing angle bracket",
        "sip-syntax", "From header", rewrite_header("From", ">", "")),
    at.SELECTION.fault("content-length-too-long", "Content-Length promises more than is sent",
        "sip-syntax", "octets of body arrived", at.SELECTION.on_bytes(rewrite_bytes(_LENGTH, rb"\g<0>1"))),
    at.SETTINGS.fault("content-length-missing", "A request on a stream has no Content-Length",
        "sip-syntax", "Content-Length", at.SETTINGS.on_bytes(rewrite_bytes(_LENGTH + rb"\d+\r\n", b"")),
        needs=_STREAM),
    at.ALIAS_SUBSCRIBE.fault("method-cut-short", "The start line names the method SUBSCRIB",
        "sip-syntax", "the method in CSeq", at.ALIAS_SUBSCRIBE.on_bytes(rewrite_bytes(b"E ", b" "))),
    at.SETTINGS_RENEWAL.fault("request-left-unfinished", "Begins the re-SUBSCRIBE, and stops in its headers",
        "sip-syntax", "no empty line ends the headers",
        at.SETTINGS_RENEWAL.on_bytes(lambda data: data[: data.index(b"\r\n\r\n")]), needs=_STREAM),
    Place("5.8", 3, "3E").fault("answer-status-not-a-number", "Answers a NOTIFY with the status 2OO",
        "sip-syntax", "The response is malformed",
        on_bytes("answer-notify-alias", rewrite_bytes(b"200", b"2OO"), nth=3)),

    at.OWN_JOIN.fault("multipart-unclosed", "The multipart body has no closing delimiter",
        "mime-syntax", "closing", at.OWN_JOIN.on_bytes(rewrite_bytes(rb"--\r\n\Z", b"  \r\n"))),
    at.SELECTION.fault("multipart-without-boundary", "The Content-Type names no boundary",
        "mime-syntax", "no boundary parameter", set_header("Content-Type", "multipart/mixed")),
    at.ACTIVATION.fault("multipart-other-boundary", "The Content-Type names a boundary that the body lacks",
        "mime-syntax", "boundary", set_header("Content-Type", "multipart/mixed;boundary=elsewhere")),

    at.DEACTIVATION.fault("xml-cut-short", "The PIDF lacks its last end tag",
        "xml-syntax", "The XML is not well-formed", rewrite_xml(r"</[\w:]*presence>", "")),
    at.SETTINGS.fault("xml-bare-ampersand", "The mcptt-info holds an ampersand that is not escaped",
        "xml-syntax", "The XML is not well-formed", rewrite_xml("mcptt-Params>", "mcptt-Params>&")),
    at.ACTIVATION.fault("xml-undeclared-prefix", "The PIDF uses a prefix that it does not declare",
        "xml-syntax", "prefix", rewrite_xml(r"(</?)[\w:]*p-id-fa", r"\1unknown:p-id-fa")),
    at.SELECTION.fault("xml-declares-entity", "The mcptt-info declares an entity",
        "xml-syntax", "entity declarations",
        rewrite_xml(r"<[\w:]*mcpttinfo ", r'<!DOCTYPE mcpttinfo [<!ENTITY e "x">]>\g<0>')),
)
# fmt: on
