# yaml-language-server: $schema=../schemas/plan.json
# Two short cases, for a first look at a new bench or device.
format: 1
name: smoke
cases: [5.8, 6.1.4.1]
