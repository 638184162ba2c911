"""Constants of the specifications."""

ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
ICSI_TAG = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"'
FOREVER = 4294967295

INFO = "application/vnd.3gpp.mcptt-info+xml"
PIDF = "application/pidf+xml"
FILTER = "application/simple-filter+xml"
COMMAND = "application/vnd.3gpp.mcptt-affiliation-command+xml"
SETTINGS = "application/poc-settings+xml"
LISTS = "application/resource-lists+xml"
LOCATION = "application/vnd.3gpp.mcptt-location-info+xml"
SIGNED = "application/vnd.3gpp.mcptt-signed+xml"
REGINFO = "application/reginfo+xml"
XCAP_DIFF = "application/xcap-diff+xml"
MIKEY = "application/mikey"

NS = {
    "info": "urn:3gpp:ns:mcpttInfo:1.0",
    "pidf": "urn:ietf:params:xml:ns:pidf",
    "mcpttPI10": "urn:3gpp:ns:mcpttPresInfo:1.0",
    "mcpttPIFA10": "urn:3gpp:ns:mcpttPresInfoFA:1.0",
    "filter": "urn:ietf:params:xml:ns:simple-filter",
    "command": "urn:3gpp:ns:affiliationCommand:1.0",
    "poc": "urn:oma:params:xml:ns:poc:poc-settings",
    "mcs10Set": "urn:3gpp:mcsSettings:1.0",
    "lists": "urn:ietf:params:xml:ns:resource-lists",
    "diff": "urn:ietf:params:xml:ns:xcap-diff",
    "init": "urn:3gpp:mcptt:mcpttUEinitConfig:1.0",
    "profile": "urn:3gpp:mcptt:user-profile:1.0",
    "service": "urn:3gpp:ns:mcpttServiceConfig:1.0",
    "gktp": "urn:3gpp:ns:mcpttGKTP:1.0",
    "kms": "urn:3gpp:ns:mcsecKMSInterface:1.0",
}
