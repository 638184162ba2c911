"""The location reporting configuration that ends the full preamble (TS 36.579-1 table 5.3.2.2.1-1)."""

from harness.mcptt.bodies import mcptt_info
from harness.mcptt.messages import SsMessage
from harness.security.body import Body

# TS 24.379 annex F.3. It sets no trigger, so that the UE reports nothing in the middle of a case.
_CONFIGURATION = Body(
    "application/vnd.3gpp.mcptt-location-info+xml",
    b"""<?xml version="1.0" encoding="UTF-8"?>
<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
  <Configuration ConfigScope="Full">
    <NonEmergencyLocationInformation>
      <ServingEcgi/><GeographicalCoordinate/><minimumIntervalLength>10</minimumIntervalLength>
    </NonEmergencyLocationInformation>
    <EmergencyLocationInformation>
      <ServingEcgi/><GeographicalCoordinate/><minimumIntervalLength>5</minimumIntervalLength>
    </EmergencyLocationInformation>
    <TriggeringCriteria/>
  </Configuration>
</location-info>
""",
)


def location_configuration(user: str) -> SsMessage:
    """Builds the MESSAGE of TS 24.379 13.2.2."""
    info = mcptt_info(request_uri=user, calling_user="")
    return SsMessage("MESSAGE with the location reporting configuration", (info, _CONFIGURATION))
