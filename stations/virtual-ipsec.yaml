# The emulated bench, with a phone that registers with IPsec. It needs Linux, and no privileges.
format: 1
name: virtual-ipsec
description: Emulated CMW500 and SMBV100B, with IPsec in network namespaces of their own
virtual: {time_scale: 0.05, ipsec: true}
ss: {host: 192.0.2.1, sip_port: 5060}     # these exist only inside the run. The phone gets the next address
cell:
  driver: cmw500
  address: TCPIP::127.0.0.1::1::SOCKET    # the virtual bench puts in each emulator's real port
  band: 14
  mcc: 001
  mnc: 01
  level: -85
gnss:
  driver: smbv100b
  address: TCPIP::127.0.0.1::1::SOCKET
timeouts: {message: 5, indication: 3, preamble: 15, fix: 0.2, quiet: 0, hesitate: 0.2, busy: 120}
devices: [virtual-phone]
