"""The fixed names of MCPTT signalling (TS 24.379)."""

from typing import Literal, NamedTuple

ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
FOREVER = 4294967295
ALIAS_REQUEST = "functional-alias-status-determination"
SELECTION_REQUEST = "group-selection-change-request"
SELECTION_RESPONSE = "group-selection-change-response"


class Format(NamedTuple):
    """A kind of XML body."""

    label: str
    content_type: str
    namespace: str
    root: str

    def tag(self, name: str) -> str:
        return f"{{{self.namespace}}}{name}"


INFO = Format("mcptt-info", "application/vnd.3gpp.mcptt-info+xml", "urn:3gpp:ns:mcpttInfo:1.0", "mcpttinfo")
PIDF = Format("PIDF", "application/pidf+xml", "urn:ietf:params:xml:ns:pidf", "presence")
FILTER = Format(
    "simple-filter", "application/simple-filter+xml", "urn:ietf:params:xml:ns:simple-filter", "filter-set"
)
COMMAND = Format(
    "affiliation command",
    "application/vnd.3gpp.mcptt-affiliation-command+xml",
    "urn:3gpp:ns:affiliationCommand:1.0",
    "command-list",
)
RESOURCE_LISTS = Format(
    "resource-lists",
    "application/resource-lists+xml",
    "urn:ietf:params:xml:ns:resource-lists",
    "resource-lists",
)
POC_SETTINGS = Format(
    "poc-settings", "application/poc-settings+xml", "urn:oma:params:xml:ns:poc:poc-settings", "poc-settings"
)
REG_INFO = Format("reginfo", "application/reginfo+xml", "urn:ietf:params:xml:ns:reginfo", "reginfo")
XCAP_DIFF = "application/xcap-diff+xml"
LOCATION = "application/vnd.3gpp.mcptt-location-info+xml"
MIKEY = "application/mikey"
SIGNATURES = "application/vnd.3gpp.mcptt-signed+xml"


class Extension(NamedTuple):
    """A PIDF extension. Affiliations (clause 9.3.1) and aliases (9A.3.1) differ only in these names."""

    noun: str
    prefix: str
    namespace: str
    element: str
    attribute: str
    p_id: str
    granted: str

    def tag(self, name: str) -> str:
        return f"{{{self.namespace}}}{name}"


Kind = Literal["affiliation", "alias", "poc-settings", "reg", "xcap-diff", "other"]
#: What a request is for. Only a `procedure` can be the request of a step.
Role = Literal["procedure", "log-in", "location report", "other service"]

EXTENSIONS: dict[Kind, Extension] = {
    "affiliation": Extension(
        "group", "mcpttPI10", "urn:3gpp:ns:mcpttPresInfo:1.0", "affiliation", "group", "p-id", "affiliated"
    ),
    "alias": Extension(
        "alias",
        "mcpttPIFA10",
        "urn:3gpp:ns:mcpttPresInfoFA:1.0",
        "functionalAlias",
        "functionalAliasID",
        "p-id-fa",
        "activated",
    ),
}


class Topic(NamedTuple):
    """What a subscription or a publication is about."""

    kind: Kind
    user: str

    def __str__(self) -> str:
        return f"the {self.kind} status of {self.user}"


OTHER_SERVICE = Topic("other", "")
