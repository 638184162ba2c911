"""Field types that the settings files share."""

import re
from typing import Annotated
from unicodedata import normalize

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
)

from drivers.base import matching
from harness.settings.case_ids import case_ids
from harness.settings.errors import SettingsError
from harness.settings.meta import check_meta

MAX_EXPIRES = 4294967295
SETTINGS_FORMAT = 1

_PARAMETERS = r"(;[-\w.!~*'()/:&+$%]+(=[-\w.!~*'()/:&+$%]+)?)*"
_SIP_URI = rf"(?ai:sips?:([-\w.!~*'()&=+$,;?/%]+@)?([a-z0-9][-a-z0-9.]*|\[[0-9a-f:.]+\])(:\d+)?{_PARAMETERS})"
_TEL_URI = rf"(?ai:tel:\+?[-0-9a-f*#.()]+{_PARAMETERS})"


def _known_format(version: int) -> int:
    if version != SETTINGS_FORMAT:
        raise ValueError(f"this mcxbench reads format {SETTINGS_FORMAT}; format {version} needs another one")
    return version


def _from_hex(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        return bytes.fromhex(re.sub(r"(?i)^\s*#h|\b0x|[\s:-]", "", value))
    except ValueError:
        raise ValueError("must be pairs of hex digits") from None


def _meta(value: object) -> object:
    try:
        return check_meta(value) if isinstance(value, dict) else value
    except SettingsError as error:
        raise ValueError(str(error).removeprefix("meta: ")) from None


def digits(least: int, most: int) -> BeforeValidator:
    """Takes a number such as an IMEI, with or without the spaces and dashes that it is printed with."""

    def validate(typed: object) -> object:
        if not isinstance(typed, str):
            return typed
        if not re.fullmatch(f"[0-9]{{{least},{most}}}", number := re.sub(r"[\s/-]", "", typed)):
            raise ValueError(f"must be {least} to {most} digits")
        return number

    return BeforeValidator(validate)


def hex_key(octets: int) -> AfterValidator:
    def validate(key: bytes) -> bytes:
        if len(key) != octets:
            raise ValueError(f"must be {octets * 2} hex digits, not {len(key) * 2}")
        return key

    return AfterValidator(validate)


Format = Annotated[int, AfterValidator(_known_format)]
Name = Annotated[
    str,
    AfterValidator(lambda name: normalize("NFC", name)),
    matching(r"\w[\w .+-]{0,63}", "up to 64 letters, digits, spaces and . + - _"),
]
Line = Annotated[str, matching(r"[^\x00-\x1f\x7f]+", "one line of text")]
Port = Annotated[int, Field(ge=0, le=65535)]
Seconds = Annotated[float, Field(gt=0, le=86400)]
Uri = Annotated[str, matching(f"{_SIP_URI}|{_TEL_URI}", "a sip: or tel: URI, such as sip:a@mcx.example")]
SipUri = Annotated[str, matching(_SIP_URI, "a sip: URI, such as sip:a@mcx.example")]
CaseIds = Annotated[tuple[str, ...], AfterValidator(case_ids)]
Meta = Annotated[dict[str, str], BeforeValidator(_meta)]
HexBytes = Annotated[
    bytes,
    BeforeValidator(_from_hex),
    PlainSerializer(bytes.hex, return_type=str),
    WithJsonSchema({"type": "string"}),
]


class DriverSection(BaseModel):
    """`driver:` and that driver's options, which the loader checks against the driver's own model."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    driver: str
