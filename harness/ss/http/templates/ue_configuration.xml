<?xml version="1.0" encoding="UTF-8"?>
<mcptt-UE-configuration xmlns="urn:3gpp:mcptt:mcpttUEConfig:1.0" domain="{{ pixit.organisation_domain }}">
  <common>
    <private-call><Max-Simul-Call-N10>2</Max-Simul-Call-N10></private-call>
    <MCPTT-Group-Call>
      <Max-Simul-Call-N4>3</Max-Simul-Call-N4>
      <Max-Simul-Trans-N5>5</Max-Simul-Trans-N5>
      <Prioritized-MCPTT-Group>
        {% for uri in groups %}
        <MCPTT-Group-Priority index="{{ loop.index }}">
          <MCPTT-Group-ID>{{ uri }}</MCPTT-Group-ID>
          <group-priority-hierarchy>{{ loop.revindex }}</group-priority-hierarchy>
        </MCPTT-Group-Priority>
        {% endfor %}
      </Prioritized-MCPTT-Group>
    </MCPTT-Group-Call>
  </common>
  <on-network>
    <IPv6Preferred>{{ (":" in site.host) | lower }}</IPv6Preferred>
    <Relay-Service>false</Relay-Service>
  </on-network>
</mcptt-UE-configuration>
