# An R&S CMX500 as the cell and an R&S SMBV100B as the GNSS simulator. Neither driver has met its instrument.
# Change each line marked CHANGE, then check the bench:
#   mcxbench doctor --station cmx500-smbv100b --device YOUR-DEVICE
format: 1
name: cmx500-smbv100b              # runs lock the bench by this name, so give each bench its own
description: R&S CMX500 and SMBV100B

ss:
  host: 127.0.0.1                  # CHANGE: this PC's address on the network behind the CMX500's cell
  sip_port: 5060                   # UDP and TCP
  tls_port: 5061                   # these three open only for a device with preamble: full
  https_port: 8443
  proxy_port: 8444

# Set these by hand on the instrument, since no remote command is known for them: the test USIM, ss.host as the
# P-CSCF with a route to it, QCI 69 for the APN, and the connector and cable loss of the cell "mcxbench cell".
cell:
  driver: cmx500
  address: TCPIP::127.0.0.1::1::SOCKET    # CHANGE: TCPIP::<the CMX500>::5025::SOCKET
  band: 14                         # one that the UE has; the channel is mid-band unless earfcn is set
  bandwidth: 5                     # MHz
  mcc: 001                         # the test USIM's home network
  mnc: 01
  apn: mcptt
  level: -85                       # RS EPRE at the UE, dBm/15 kHz

gnss:                              # only test case 5.9 uses it; without one, leave just `driver: none`
  driver: smbv100b
  address: TCPIP::127.0.0.1::1::SOCKET    # CHANGE: TCPIP::<the SMBV100B>::5025::SOCKET
  mode: hil                        # needs option K109; without it, route-file
  level: -120                      # dBm for a satellite; add the loss to the UE
  systems: [gps]

timeouts:                          # seconds
  message: 30                      # for a message from the UE
  indication: 10                   # for an indication on its screen
  preamble: 120                    # for the attach, and again for the log-in
  fix: 60                          # for its position fix in 5.9

devices: []                        # the devices cabled to this bench, for `mcxbench lab`
