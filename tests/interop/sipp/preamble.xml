<!-- Registration, and service authorisation by PUBLISH (TS 24.379 7.2.2). A case goes in the marked place. -->
<scenario name="MCPTT UE">
  <send retrans="500"><![CDATA[
    REGISTER sip:ims.example SIP/2.0
    {{hop}}
    From: <sip:ue-a@ims.example>;tag=register
    To: <sip:ue-a@ims.example>
    Call-ID: register///[call_id]
    CSeq: 1 REGISTER
    Expires: 600000
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:ims.example SIP/2.0
    {{hop}}
    From: <sip:ue-a@ims.example>;tag=register
    To: <sip:ue-a@ims.example>
    Call-ID: register///[call_id]
    CSeq: 2 REGISTER
    [authentication username=ue-a@ims.example aka_K={{k}} aka_OP={{op}} aka_AMF={{amf}}]
    Expires: 600000
    Content-Length: 0
  ]]></send>
  <recv response="200"/>

  <send retrans="500"><![CDATA[
    PUBLISH sip:participating@mcptt.example SIP/2.0
    {{hop}}
    {{initial}}
    Call-ID: authorise///[call_id]
    CSeq: 3 PUBLISH
    Event: poc-settings
    Expires: 4294967295
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <mcptt-access-token type="Normal"><mcpttString>any</mcpttString></mcptt-access-token>
    <mcptt-client-id type="Normal"><mcpttString>{{client}}</mcpttString></mcptt-client-id>
    </mcptt-Params></mcpttinfo>
    --part
    Content-Type: application/poc-settings+xml

    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="{{client}}">
    <am-settings><answer-mode>automatic</answer-mode></am-settings>
    </entity></poc-settings>
    --part--
  ]]></send>
  <recv response="200"/>

  {{case}}

  <user action="log_out"/>
  <nop/>
</scenario>
