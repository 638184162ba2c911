"""A device file: one handset or software client."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.base import Options
from harness.settings.case_ids import split_purpose
from harness.settings.fields import (
    MAX_EXPIRES,
    CaseIds,
    DriverSection,
    Format,
    HexBytes,
    Line,
    Meta,
    Name,
    digits,
    hex_key,
)
from harness.settings.pixit import PixitOverrides

#: The stages of the full preamble that a UE may leave out, since it already holds what they bring.
OptionalStage = Literal[
    "sign-in",
    "token",
    "KMS initialisation",
    "key provisioning",
    "UE configuration",
    "user profile",
    "service configuration",
    "group document",
    "group key",
]


class Sip(Options):
    auth: Literal["none", "digest", "aka"] = "none"
    username: Line | None = Field(None, description="The private user identity. AKA accepts any if unset")
    password: Line | None = Field(None, repr=False)
    granted_expires: int = Field(
        MAX_EXPIRES,
        ge=1,
        le=MAX_EXPIRES,
        description="The most seconds that the SS grants a SUBSCRIBE or PUBLISH",
    )

    @model_validator(mode="after")
    def _digest_has_credentials(self) -> Self:
        if self.auth == "digest" and (self.username is None or self.password is None):
            raise ValueError("auth: digest needs username and password")
        return self


class Usim(Options):
    """The test USIM. The defaults are those of the usual XOR test card."""

    imsi: Annotated[str, digits(14, 15)] = "001010123456789"
    algorithm: Literal["xor", "milenage"] = Field("xor", description="Unset: milenage if op or opc is given")
    k: Annotated[HexBytes, hex_key(16)] = Field(bytes(range(16)), repr=False)
    op: Annotated[HexBytes, hex_key(16)] | None = Field(None, repr=False, description="In place of opc")
    opc: Annotated[HexBytes, hex_key(16)] | None = Field(None, repr=False, validate_default=True)
    amf: Annotated[HexBytes, hex_key(2)] = b"\x80\x00"
    res_length: int = Field(16, ge=4, le=16, description="Octets of RES with XOR. Milenage always gives 8")

    @model_validator(mode="before")
    @classmethod
    def _as_on_a_data_sheet(cls, data: object) -> object:
        """Takes keys such as `IMSI`, `Ki` and `OPc`, and infers Milenage from its operator code."""
        if not isinstance(data, dict):
            return data
        spelt = {"k" if key.lower() == "ki" else key.lower(): value for key, value in data.items()}
        if len(spelt) < len(data):
            raise ValueError("a key is given twice, in different spellings")
        given = {
            key: value for key, value in spelt.items() if value is not None or key not in cls.model_fields
        }
        return {"algorithm": "milenage", **given} if given.keys() & {"op", "opc"} else given

    @field_validator("opc")
    @classmethod
    def _opc_from_op(cls, opc: bytes | None, info: ValidationInfo) -> bytes | None:
        """Derives OPc as TS 35.206 4.1 does."""
        if not ((op := info.data.get("op")) and (k := info.data.get("k"))):
            return opc
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

        encrypted = Cipher(algorithms.AES(k), modes.ECB()).encryptor().update(op)
        derived = bytes(a ^ b for a, b in zip(op, encrypted, strict=True))
        if opc not in (None, derived):
            raise ValueError("is not the value that follows from k and op. Give only one of op and opc")
        return derived

    @model_validator(mode="after")
    def _milenage_has_opc(self) -> Self:
        if self.algorithm == "milenage" and self.opc is None:
            raise ValueError("algorithm: milenage needs opc or op")
        return self


class Login(Options):
    """What the user types into the identity server's form."""

    username: Line = "user-a"
    password: Line = Field("bench-login-1", repr=False)


class Protection(Options):
    confidentiality: bool = False
    integrity: bool = False


class Security(Options):
    """The form that the SS uses where vendors differ. It accepts every form, and records which came."""

    uid: Literal["raw", "base64", "hex"] = Field("raw", description="The UID as given to SAKKE and ECCSI")
    mikey_signature: Literal["with-header", "without-header"] = "with-header"
    mikey_identities: Literal["uri", "hashed"] = "uri"
    encrypted_uri_host: Line = "mc1-encrypted.3gppnetwork.org"
    canonical_form: Literal["inclusive", "exclusive"] = "inclusive"
    kms_uri: Line | None = Field(
        None, description="The KMS's name in its certificate. Unset: as the UE names it"
    )
    kms_user_id: Literal["base64", "hex"] = "base64"
    kms_route: Literal["proxy", "direct"] = "proxy"
    kms_wrapping: bool = Field(
        True, description="Sign the KMS's answers and wrap keys under the transport key"
    )
    group_key_signer: Literal["gms-uri", "xcap-root"] = "gms-uri"
    tls_ciphers: Line | None = Field(None, description="An OpenSSL cipher string, in place of the default")


class Documents(Options):
    """A lab's own files, served in place of those built from the PIXIT. Paths start at the device file."""

    initial_configuration: str | None = None
    ue_configuration: str | None = None
    user_profile: str | None = None
    service_configuration: str | None = None
    group: str | None = None


class VirtualPhone(Options):
    """Makes the device the emulated phone with the reference client."""

    transport: Literal["udp", "tcp", "tls"] = "tcp"
    authorisation: Literal["publish", "register"] = "publish"
    remembers: bool = Field(True, description="Keeps tokens, keys and documents over log-off and force-stop")
    volte: bool = Field(True, description="The phone's own VoLTE stack registers beside the app")
    habits: tuple[str, ...] = Field((), description="Legal quirks of real clients, by name")


class Device(Options):
    format: Format = 1
    name: Name
    description: str = ""
    release: int = Field(16, ge=13, le=30, description="Cases of a later 3GPP release are skipped")
    not_applicable: CaseIds = Field((), description="Cases, or test purposes such as 5.3/TP3, to skip")
    meta: Meta = Field({}, description="Labels for the reports, such as build, sample, operator and note")
    imei: Annotated[str, digits(14, 16)] | None = None
    preamble: Literal["sip", "full"] = "sip"
    preloaded: tuple[OptionalStage, ...] = Field((), description="Stages that the preamble does not wait for")
    sip: Sip = Sip()
    usim: Usim = Usim()
    login: Login = Login()
    protection: Protection = Protection()
    security: Security = Security()
    documents: Documents = Documents()
    subscribes_by_itself: bool = False
    reset_time_and_location: Literal["modem", "mmi"] = "modem"
    pixit: PixitOverrides = PixitOverrides()
    modem: DriverSection | None = None
    mmi: DriverSection
    virtual: VirtualPhone | None = None

    def left_out(self, case_id: str) -> frozenset[int]:
        """Returns the test purposes of a case that `not_applicable` lists one by one."""
        entries = map(split_purpose, self.not_applicable)
        return frozenset(purpose for case, purpose in entries if case == case_id and purpose is not None)

    @field_validator("protection")
    @classmethod
    def _protection_needs_keys(cls, protection: Protection, info: ValidationInfo) -> Protection:
        if info.data.get("preamble") == "sip" and (protection.confidentiality or protection.integrity):
            raise ValueError("needs preamble: full, which hands out the keys")
        return protection
