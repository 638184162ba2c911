"""Faults of protection and of the preamble: name, what it does, check or awaited stage, reason, change."""

from harness.virtual.client import names
from harness.virtual.client.edits import (
    drop_element,
    drop_part,
    rewrite_data,
    rewrite_header,
    rewrite_text,
    rewrite_xml,
    set_attribute,
    set_message,
    set_part,
    set_parts,
)
from harness.virtual.client.faults import places as at
from harness.virtual.client.faults.fault import AKA, CONFIDENTIALITY, FULL, INTEGRITY
from harness.virtual.client.hooks import on_http, on_request
from harness.virtual.client.seams import Hook

_OTHER_KEY_ID = "AAAAAA=="
_OTHER_HMAC = b"A" * 43 + b"="


def _sends(intent: str, **fields: str) -> Hook:
    return on_http(intent, lambda request: request.fields.update(fields))


# fmt: off
FAULTS = (
    at.SELECTION.fault("selection-in-clear", "Leaves the group of the selection in the clear",
        "encrypted", "mcptt-request-uri is in the clear", set_parts(may_encrypt=False),
        needs=CONFIDENTIALITY),
    at.TARGET_SUBSCRIBE.fault("subscribe-in-clear", "Leaves the user of the SUBSCRIBE in the clear",
        "encrypted", "mcptt-request-uri is in the clear", set_parts(may_encrypt=False),
        needs=CONFIDENTIALITY),
    at.SELECTION.fault("clear-marked-encrypted", "Marks a clear mcptt-request-uri as encrypted",
        "decryption", "holds no EncryptedData",
        set_parts(may_encrypt=False), set_attribute("mcptt-request-uri", "type", "Encrypted")),
    at.SETTINGS.fault("element-wrong-key-id", "The encrypted element names another key",
        "decryption", "wrong key id", rewrite_xml(r"(?<=KeyName>)[^<\s]+", _OTHER_KEY_ID),
        needs=CONFIDENTIALITY),
    at.ACTIVATION.fault("uri-wrong-key-id", "The encrypted URIs of the PIDF name another key",
        "decryption", "wrong key id",
        rewrite_xml("(?<=;key-id=)[^;]+", _OTHER_KEY_ID), needs=CONFIDENTIALITY),
    at.SELECTION.fault("cipher-text-damaged", "Damages the cipher text before signing it",
        "decryption", "The encrypted content is not readable",
        rewrite_xml(r"CipherValue>(?=[\w+/])", r"\g<0>AAAA"), needs=CONFIDENTIALITY),

    at.ACTIVATION.fault("alias-body-altered", "Changes the PIDF after signing it",
        "signature", "digest mismatch",
        at.ACTIVATION.on_protected(rewrite_data(names.PIDF, rb"(?<=>)(?=[0-9a-f]{8}-)", b"0")),
        needs=INTEGRITY),
    at.SETTINGS.fault("signature-missing", "Does not sign the SUBSCRIBE",
        "signature", "no signature body", set_message(may_sign=False), needs=INTEGRITY),
    at.SELECTION.fault("signature-bad", "The signature value is not the HMAC",
        "signature", "bad HMAC",
        at.SELECTION.on_protected(rewrite_data(names.SIGNED, rb"(?<=SignatureValue>)[^<]+", _OTHER_HMAC)),
        needs=INTEGRITY),
    at.SELECTION.fault("signature-skips-part", "No signature refers to the resource list",
        "signature", "body not covered",
        at.SELECTION.on_protected(set_part(names.LISTS, content_id="other@client.invalid")), needs=INTEGRITY),
    at.ALIAS_SUBSCRIBE.fault("signed-without-content-id", "The signed mcptt-info has no Content-ID",
        "signature", "no Content-ID", at.ALIAS_SUBSCRIBE.on_protected(set_parts(content_id="")),
        needs=INTEGRITY),

    at.PREAMBLE.fault("wrong-aka-response", "Answers the AKA challenge wrongly",
        "SIP registration", "response",
        on_request("register", rewrite_header("Authorization", r'(?<=response=")\w+', "0" * 32)), needs=AKA),
    at.PREAMBLE.fault("wrong-password", "Garbles the password that the user typed",
        "sign-in", "password", _sends("credentials", password="garbled"), needs=FULL),
    at.PREAMBLE.fault("bad-pkce-verifier", "Redeems the code with another PKCE verifier",
        "token", "code_verifier", _sends("token", code_verifier="x" * 43), needs=FULL),
    at.PREAMBLE.fault("expired-token", "Asks for a token that lasts 1 s, and uses it 2 s later",
        "KMS initialisation", "expired", _sends("token", expires_in="1"),
        on_http("kms-init", lambda request: setattr(request, "delay", 2.1)), needs=FULL),
    at.PREAMBLE.fault("forged-token", "Asks for service authorisation with a token of its own making",
        "service authorisation", "token", rewrite_text("mcpttString", r"^ey[\w.-]+$", "made-up"), needs=FULL),
    at.PREAMBLE.fault("token-missing", "Asks for service authorisation without a token",
        "service authorisation", "no mcptt-access-token", drop_element("mcptt-access-token")),
    at.PREAMBLE.fault("csk-missing", "Signs its service authorisation with a CSK that it does not upload",
        "service authorisation", "no CSK", drop_part(names.MIKEY), needs=INTEGRITY),
)
# fmt: on
