# yaml-language-server: $schema=../schemas/scenarios.json
# Scenario #4 of TS 36.508 clause 4.11, for test case 5.9. Points are [latitude, longitude] in degrees.
#
# These coordinates are invented stand-ins, 100 m apart, and each run lists that as a deviation.
# Enter those of TS 36.508 table 4.11.2-3 and set stand_in to false. The alias area follows from them.
format: 1
scenarios:
  "4":
    stand_in: true
    height: 30
    start: [35.744167, 139.695834]
    "7": [35.744167, 139.696940]
    "8": [35.744167, 139.698045]
