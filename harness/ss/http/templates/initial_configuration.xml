<?xml version="1.0" encoding="UTF-8"?>
<mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="{{ pixit.organisation_domain }}">
  <on-network>
    <Timers><T100>2</T100><T101>2</T101><T103>5</T103><T104>2</T104><T132>3</T132></Timers>
    <HPLMN PLMN="{{ network.plmn }}">
      <service>
        <MCPTT-to-con-ref>{{ network.apn }}</MCPTT-to-con-ref>
        <MC-common-core-to-con-ref>{{ network.apn }}</MC-common-core-to-con-ref>
        <MC-ID-to-con-ref>{{ network.apn }}</MC-ID-to-con-ref>
      </service>
    </HPLMN>
    <App-Server-Info>
      <idms-auth-endpoint>{{ site.url }}/idms/auth</idms-auth-endpoint>
      <idms-token-endpoint>{{ site.url }}/idms/token</idms-token-endpoint>
      <http-proxy>{{ site.proxy_url if device.security.kms_route == "proxy" else "" }}</http-proxy>
      <gms>{{ site.url }}</gms>
      <cms>{{ site.url }}</cms>
      <kms>{{ site.url }}</kms>
      <tls-tunnel-auth-method><mutual-authentication>false</mutual-authentication></tls-tunnel-auth-method>
    </App-Server-Info>
    <GMS-URI>{{ site.gms_uri }}</GMS-URI>
    <group-creation-XUI>{{ pixit.user_a }}</group-creation-XUI>
    <GMS-XCAP-root-URI>{{ site.xcap_root }}</GMS-XCAP-root-URI>
    <CMS-XCAP-root-URI>{{ site.xcap_root }}</CMS-XCAP-root-URI>
    <integrity-protection-enabled>{{ device.protection.integrity | lower }}</integrity-protection-enabled>
    <confidentiality-protection-enabled>{{ device.protection.confidentiality | lower }}</confidentiality-protection-enabled>
    <anyExt>
      <MCPTT-Service-Details>
        <IPv6-Required>{{ (":" in site.host) | lower }}</IPv6-Required>
        <Server-URI>{{ pixit.psi }}</Server-URI>
      </MCPTT-Service-Details>
    </anyExt>
  </on-network>
</mcptt-UE-initial-configuration>
