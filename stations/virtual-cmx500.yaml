# The third emulated bench: a CMX500 and a GSG-6 on loopback, behind the real drivers.
format: 1
name: virtual-cmx500
description: Emulated CMX500 and GSG-6
virtual: {time_scale: 0.05}        # the specification's waits run 20 times as fast, unless --real-time
ss: {host: 127.0.0.1, sip_port: 0}
cell:
  driver: cmx500
  address: TCPIP::127.0.0.1::1::SOCKET    # the virtual bench puts in each emulator's real port
  band: 14
  mcc: 001
  mnc: 01
  level: -85
gnss:
  driver: gsg
  address: TCPIP::127.0.0.1::1::SOCKET
# The reference client reacts within some milliseconds, so a short hold shows whether it waits.
timeouts: {message: 5, indication: 3, preamble: 15, fix: 0.2, quiet: 0, hesitate: 0.1, hold: 0.1, busy: 120}
devices: [virtual-phone]
