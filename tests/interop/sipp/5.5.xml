<!-- TS 24.379 7.2.4, with the bodies of TS 36.579-2 tables 5.5.3.3-1, -1A and -7. -->
<user action="subscribe_settings"/>
<send retrans="500"><![CDATA[
  SUBSCRIBE sip:participating@mcptt.example SIP/2.0
  {{hop}}
  {{initial}}
  Call-ID: settings///[call_id]
  CSeq: 11 SUBSCRIBE
  Event: poc-settings
  Accept: application/poc-settings+xml
  Expires: 4294967295
  {{own_info}}
]]></send>
{{dialog}}
<notified with="answer-mode.automatic"/>

<user action="resubscribe_settings"/>
<send retrans="500"><![CDATA[
  SUBSCRIBE [next_url] SIP/2.0
  {{hop}}
  {{in_dialog}}
  Call-ID: settings///[call_id]
  CSeq: 12 SUBSCRIBE
  Event: poc-settings
  Accept: application/poc-settings+xml
  Expires: 4294967295
  {{own_info}}
]]></send>
<recv response="200"/>
<notified with="Subscription-State: active"/>

<user action="unsubscribe_settings"/>
<send retrans="500"><![CDATA[
  SUBSCRIBE [next_url] SIP/2.0
  {{hop}}
  {{in_dialog}}
  Call-ID: settings///[call_id]
  CSeq: 13 SUBSCRIBE
  Event: poc-settings
  Accept: application/poc-settings+xml
  Expires: 0
  {{own_info}}
]]></send>
<recv response="200"/>
<notified with="Subscription-State: terminated"/>
