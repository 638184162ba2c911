<?xml version="1.0" encoding="ISO-8859-1" ?>
<scenario name="Answers a PUBLISH">
  <recv request="PUBLISH"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[call_number]
      [last_Call-ID:]
      [last_CSeq:]
      SIP-ETag: e[call_number]
      [last_Expires:]
      Content-Length: 0

    ]]>
  </send>
</scenario>
