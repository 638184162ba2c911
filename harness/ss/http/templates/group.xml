<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
    xmlns:oxe="urn:oma:xml:xdm:extensions"
    xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="{{ group }}">
    <display-name xml:lang="en">{{ group.partition(":")[2].partition("@")[0] }}</display-name>
    <list>
      {% for member in [pixit.user_a, pixit.user_b, pixit.user_c] %}
      <entry uri="{{ member }}"><mcpttgi:user-priority>1</mcpttgi:user-priority></entry>
      {% endfor %}
    </list>
    <cp:ruleset>
      <cp:rule id="members">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <join-handling>true</join-handling>
          <mcpttgi:on-network-allow-getting-member-list>true</mcpttgi:on-network-allow-getting-member-list>
        </cp:actions>
      </cp:rule>
    </cp:ruleset>
    <oxe:supported-services>
      <oxe:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt">
        <oxe:group-media><mcpttgi:mcptt-speech/></oxe:group-media>
      </oxe:service>
    </oxe:supported-services>
    <mcpttgi:on-network-invite-members>true</mcpttgi:on-network-invite-members>
    <mcpttgi:protect-media>true</mcpttgi:protect-media>
    <mcpttgi:protect-floor-control-signalling>true</mcpttgi:protect-floor-control-signalling>
  </list-service>
</group>
