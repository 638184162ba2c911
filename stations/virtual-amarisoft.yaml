# The second emulated bench: an Amarisoft Callbox and a GSG-6 on loopback, behind the real drivers.
format: 1
name: virtual-amarisoft
description: Emulated Amarisoft Callbox and GSG-6
virtual: {time_scale: 0.05}        # the specification's waits run 20 times as fast, unless --real-time
ss: {host: 127.0.0.1, sip_port: 0}
cell:
  driver: amarisoft
  mme: ws://127.0.0.1:1            # the virtual bench puts in each emulator's real port
  enb: ws://127.0.0.1:1
  band: 14
  mcc: 001
  mnc: 01
  inactivity: 86400                # the eNB's timer runs fast too, and must not end a paused case's connection
gnss:
  driver: gsg
  address: TCPIP::127.0.0.1::1::SOCKET
# The reference client reacts within some milliseconds, so a short hold shows whether it waits.
timeouts: {message: 5, indication: 3, preamble: 15, fix: 0.2, quiet: 0, hesitate: 0.1, hold: 0.1, busy: 120}
devices: [virtual-phone]
