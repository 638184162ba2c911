# An R&S CMW500 as the cell and an R&S SMBV100B as the GNSS simulator. Neither driver has met its instrument.
# Change each line marked CHANGE, then check the bench:
#   mcxbench doctor --station cmw500-smbv100b --device YOUR-DEVICE
format: 1
name: cmw500-smbv100b              # runs lock the bench by this name, so give each bench its own
description: R&S CMW500 and SMBV100B

ss:
  host: 127.0.0.1                  # CHANGE: this PC's address on the network of the CMW500's LAN DAU port
  sip_port: 5060                   # UDP and TCP
  tls_port: 5061                   # these three open only for a device with preamble: full
  https_port: 8443
  proxy_port: 8444

cell:                              # needs the DAU, and options KS500 (or KS550), KS510 and KA100
  driver: cmw500
  address: TCPIP::127.0.0.1::1::SOCKET    # CHANGE: TCPIP::<the CMW500>::5025::SOCKET
  band: 14                         # one that the UE has; the channel is mid-band unless earfcn is set
  bandwidth: 5                     # MHz
  mcc: 001                         # the test USIM's home network
  mnc: 01
  apn: mcptt
  # rf_path: SUA1,RF1C,RX1,RF1C,TX1    # the UE is on RF 1 COM; unset, the path in use is kept
  level: -85                       # RS EPRE at the UE, dBm/15 kHz
  cable_loss: 0                    # CHANGE: dB between the port and the UE
  # reset: false                   # keep what was set by hand
  # keep_rrc: false                # with inactivity: 3, if RRC releases time out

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
