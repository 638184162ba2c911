# yaml-language-server: $schema=../schemas/station.json
# No radio: for a software client on this PC, or a phone on Wi-Fi.
format: 1
name: ip-only
ss: {host: 127.0.0.1, sip_port: 5060}    # UDP and TCP; for a phone, this PC's address on its network
cell: {driver: none}
gnss: {driver: mmi}                      # positions go to the client as its set_location action
timeouts: {message: 30, indication: 10, preamble: 120}    # seconds
