# yaml-language-server: $schema=../../schemas/device.json
# Any handset, worked by a person: the run prompts for each action, and asks yes or no for each
# indication. With nobody to ask, the cases are skipped. Copy this file, and fill in your handset.
format: 1
name: operator
description: A handset worked by a person
release: 16                     # cases of a later 3GPP release are skipped

preamble: sip                   # sip: REGISTER and service authorisation | full: with log-in and keys
sip:
  auth: none                    # none | digest (with username and password) | aka (with a usim section)
  # granted_expires: 3600       # for a client that cannot take 4294967295
protection: {confidentiality: false, integrity: false}    # either needs preamble: full

# What the prompt to log in tells the operator to type.
# login: {username: user-a, password: bench-login-1}

# For a client that subscribes to its own affiliation status unasked.
# subscribes_by_itself: true

# The handset's identities, where they differ from config/pixit.yaml.
# pixit:
#   px_MCPTT_ID_User_A: sip:anna@mcx.example

# There is no modem section, so the operator also resets time and location in 5.9.
reset_time_and_location: mmi

mmi:
  driver: operator
