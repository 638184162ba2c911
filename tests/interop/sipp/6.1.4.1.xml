<!-- TS 24.379 10.1.4.2.1. The SS's MESSAGE has a Call-ID of its own, so out-of-call.xml answers it. -->
<user action="change_selected_group"/>
<send retrans="500"><![CDATA[
  MESSAGE sip:participating@mcptt.example SIP/2.0
  {{hop}}
  {{initial}}
  Call-ID: select///[call_id]
  CSeq: 11 MESSAGE
  Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:group-b@mcptt.example</mcpttURI></mcptt-request-uri>
  <anyExt><request-type>group-selection-change-request</request-type></anyExt>
  </mcptt-Params></mcpttinfo>
  --part
  Content-Type: application/resource-lists+xml
  Content-Disposition: recipient-list

  <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
  <list><entry uri="sip:user-c@mcptt.example"/></list>
  </resource-lists>
  --part--
]]></send>
<recv response="200"/>
