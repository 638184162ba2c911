<!-- TS 24.379 9A.2.1.3 and 9A.2.1.2. -->
<user action="subscribe_alias"/>
<send retrans="500"><![CDATA[
  SUBSCRIBE sip:participating@mcptt.example SIP/2.0
  {{hop}}
  {{initial}}
  Call-ID: alias///[call_id]
  CSeq: 11 SUBSCRIBE
  Event: presence
  Accept: application/pidf+xml
  Expires: 4294967295
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:user-a@mcptt.example</mcpttURI></mcptt-request-uri>
  <anyExt><request-type>functional-alias-status-determination</request-type></anyExt>
  </mcptt-Params></mcpttinfo>
]]></send>
{{dialog}}
<notified with="{{client}}...status/"/>

<user action="activate_alias"/>
<send retrans="500"><![CDATA[
  PUBLISH sip:participating@mcptt.example SIP/2.0
  {{hop}}
  {{initial}}
  Call-ID: activate///[call_id]
  CSeq: 21 PUBLISH
  Event: presence
  Expires: 4294967295
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  {{own_id}}
  --part
  Content-Type: application/pidf+xml

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0"
  entity="sip:user-a@mcptt.example"><tuple id="{{client}}"><status>
  <fa:functionalAlias functionalAliasID="sip:driver-1@alias.mcptt.example"/>
  </status></tuple><fa:p-id-fa>first</fa:p-id-fa></presence>
  --part--
]]></send>
<recv response="200">
  <action><ereg regexp="[^ ]+" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="etag"/></action>
</recv>
<notified with="driver-1@alias.mcptt.example. status=.activated.*p-id-fa.first"/>

<user action="deactivate_alias"/>
<send retrans="500"><![CDATA[
  PUBLISH sip:participating@mcptt.example SIP/2.0
  {{hop}}
  {{initial}}
  Call-ID: deactivate///[call_id]
  CSeq: 22 PUBLISH
  Event: presence
  Expires: 0
  SIP-If-Match: [$etag]
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  {{own_id}}
  --part
  Content-Type: application/pidf+xml

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0"
  entity="sip:user-a@mcptt.example"><tuple id="{{client}}"><status/></tuple>
  <fa:p-id-fa>second</fa:p-id-fa></presence>
  --part--
]]></send>
<recv response="200"/>
<notified with="status/.*p-id-fa.second"/>

<user action="unsubscribe_alias"/>
<send retrans="500"><![CDATA[
  SUBSCRIBE [next_url] SIP/2.0
  {{hop}}
  {{in_dialog}}
  Call-ID: alias///[call_id]
  CSeq: 12 SUBSCRIBE
  Event: presence
  Accept: application/pidf+xml
  Expires: 0
  {{own_info}}
]]></send>
<recv response="200"/>
<notified with="Subscription-State: terminated"/>
