<?xml version="1.0" encoding="UTF-8"?>
{% macro entry(uri, index=1) %}<entry index="{{ index }}"><uri-entry>{{ uri }}</uri-entry></entry>{% endmacro %}
{% macro group_entry() %}<entry entry-info="UseCurrentlySelectedGroup"><uri-entry>{{ pixit.group_a }}</uri-entry></entry>{% endmacro %}
{% macro user_entry() %}<entry entry-info="UsePreConfigured"><uri-entry>{{ pixit.user_b }}</uri-entry></entry>{% endmacro %}
{% macro area() %}
              <PolygonArea>
                {% for latitude, longitude in corners %}
                <Corner><Longitude>{{ longitude }}</Longitude><Latitude>{{ latitude }}</Latitude></Corner>
                {% endfor %}
              </PolygonArea>
{%- endmacro %}
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
    XUI-URI="{{ pixit.user_a }}" user-profile-index="1">
  <Status>true</Status>
  <ProfileName xml:lang="en">mcxbench</ProfileName>
  <Pre-selected-indication/>
  <Common index="1">
    <UserAlias><alias-entry index="1">User A</alias-entry></UserAlias>
    <MCPTTUserID><uri-entry>{{ pixit.user_a }}</uri-entry></MCPTTUserID>
    <PrivateCall>
      <PrivateCallList>
        <PrivateCallURI index="1"><uri-entry>{{ pixit.user_b }}</uri-entry></PrivateCallURI>
        <PrivateCallURI index="2"><uri-entry>{{ pixit.user_c }}</uri-entry></PrivateCallURI>
      </PrivateCallList>
    </PrivateCall>
    <MCPTT-group-call>
      <MaxSimultaneousCallsN6>3</MaxSimultaneousCallsN6>
      <EmergencyCall><MCPTTGroupInitiation>{{ group_entry() }}</MCPTTGroupInitiation></EmergencyCall>
      <ImminentPerilCall><MCPTTGroupInitiation>{{ group_entry() }}</MCPTTGroupInitiation></ImminentPerilCall>
      <EmergencyAlert>{{ group_entry() }}</EmergencyAlert>
      <Priority>10</Priority>
    </MCPTT-group-call>
    <MissionCriticalOrganization>mcxbench</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="1">
    <MCPTTGroupInfo>
      {% for uri in groups %}
      {{ entry(uri, loop.index) }}
      {% endfor %}
    </MCPTTGroupInfo>
    <MaxAffiliationsN2>20</MaxAffiliationsN2>
    <MaxSimultaneousTransmissionsN7>5</MaxSimultaneousTransmissionsN7>
    <ImplicitAffiliations>{{ entry(pixit.group_a) }}</ImplicitAffiliations>
    <PrivateEmergencyAlert>{{ user_entry() }}</PrivateEmergencyAlert>
    <anyExt>
      <RemoteGroupSelectionURIList>{{ entry(pixit.user_c) }}</RemoteGroupSelectionURIList>
      <FunctionalAliasList>
        <entry index="1">
          <uri-entry>{{ pixit.alias }}</uri-entry>
          <anyExt>
            <LocationCriteriaForActivation><EnterSpecificArea>
{{ area() }}
            </EnterSpecificArea></LocationCriteriaForActivation>
            <LocationCriteriaForDeactivation><ExitSpecificArea>
{{ area() }}
            </ExitSpecificArea></LocationCriteriaForDeactivation>
            <manual-deactivation-not-allowed-if-location-criteria-met>false</manual-deactivation-not-allowed-if-location-criteria-met>
          </anyExt>
        </entry>
      </FunctionalAliasList>
    </anyExt>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="user-a">
      <cp:actions>
        <allow-presence-status>true</allow-presence-status>
        <allow-request-presence>true</allow-request-presence>
        <allow-private-call>true</allow-private-call>
        <allow-manual-commencement>true</allow-manual-commencement>
        <allow-automatic-commencement>true</allow-automatic-commencement>
        <allow-request-affiliated-groups>true</allow-request-affiliated-groups>
        <allow-request-to-affiliate-other-users>true</allow-request-to-affiliate-other-users>
        <allow-recommend-to-affiliate-other-users>true</allow-recommend-to-affiliate-other-users>
        <anyExt>
          <allow-query-functional-alias-other-user>true</allow-query-functional-alias-other-user>
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
