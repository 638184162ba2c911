# An Amarisoft Callbox as the cell and a Safran GSG-5/6 as the GNSS simulator. Neither driver has met its
# instrument. Change each line marked CHANGE, then check the bench:
#   mcxbench doctor --station amarisoft-gsg --device YOUR-DEVICE
format: 1
name: amarisoft-gsg                # runs lock the bench by this name, so give each bench its own
description: Amarisoft Callbox and Safran GSG

ss:
  host: 127.0.0.1                  # CHANGE: this PC's address on the Callbox's network
  sip_port: 5060                   # UDP and TCP
  tls_port: 5061                   # these three open only for a device with preamble: full
  https_port: 8443
  proxy_port: 8444

# The Callbox's own files set up the cell. They need drb_config entries for QCI 65 and 69, and the APN with
# QCI 69 for its default bearer. Band and PLMN below are checked against them.
cell:
  driver: amarisoft
  mme: ws://127.0.0.1:1            # CHANGE: ws://<the Callbox>:9000
  enb: ws://127.0.0.1:1            # CHANGE: ws://<the Callbox>:9001
  # password: ...                  # if the servers have com_auth set
  cell_id: 1                       # all other cells are muted
  band: 14
  mcc: 001
  mnc: 01
  apn: mcptt
  gain: 0                          # dB; lower it for a cabled UE
  add_usim: true                   # add the device file's USIM; only a usim.k given there replaces an entry

gnss:                              # only test case 5.9 uses it; without one, leave just `driver: none`
  driver: gsg                      # needs OPT-RSG, and SCPI-Raw selected on the instrument
  address: TCPIP::127.0.0.1::1::SOCKET    # CHANGE: TCPIP::<the GSG>::5025::SOCKET
  # scenario: static.scen          # a static scenario on the instrument; otherwise the loaded one
  level: -120                      # dBm for a satellite; add the loss to the UE

timeouts:                          # seconds
  message: 30                      # for a message from the UE
  indication: 10                   # for an indication on its screen
  preamble: 120                    # for the attach, and again for the log-in
  fix: 60                          # for its position fix in 5.9

devices: []                        # the devices cabled to this bench, for `mcxbench lab`
