# yaml-language-server: $schema=../../schemas/device.json
# The emulated phone with the reference client. It is also the model for a real Android phone's file.
format: 1
name: virtual-phone
description: The emulated phone with the reference client
preamble: full
sip: {auth: aka}
protection: {confidentiality: true, integrity: true}
virtual: {}                                # transport, authorisation, habits
modem: {driver: at, port: virtual}         # the virtual bench puts in the real port,
mmi:
  driver: android
  adb: {host: 127.0.0.1, port: 1}          # and its own adb server
  serial: virtual
  package: example.mcxbench.client
  activity: .MainActivity
  actions:
    log_in:
      - tap: {id: log_in}
      - type: {id: user, value: "{username}"}
      - type: {id: password, value: "{password}"}
      - tap: {id: submit}
    log_out:
      - scroll_to: {id: log_out}
      - tap: {id: log_out}
    subscribe_affiliation:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - tap: {id: subscribe_affiliation}
    unsubscribe_affiliation:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - tap: {id: unsubscribe_affiliation}
    affiliate:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - type: {id: group, value: "{group}"}
      - tap: {id: affiliate}
    deaffiliate:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - type: {id: group, value: "{group}"}
      - tap: {id: deaffiliate}
    request_affiliation:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - type: {id: group, value: "{group}"}
      - tap: {id: request_affiliation}
    change_selected_group:
      - tap: {id: tab_groups}
      - type: {id: user, value: "{user}"}
      - type: {id: group, value: "{group}"}
      - tap: {id: change_selected_group}
    accept_affiliation:
      - tap: {description: "Accept {group}"}
    subscribe_settings:
      - tap: {id: tab_settings}
      - tap: {id: subscribe_settings}
    resubscribe_settings:
      - tap: {id: tab_settings}
      - tap: {id: resubscribe_settings}
    unsubscribe_settings:
      - tap: {id: tab_settings}
      - scroll_to: {id: unsubscribe_settings}
      - tap: {id: unsubscribe_settings}
    reset_time_and_location:
      - tap: {id: tab_settings}
      - tap: {id: reset_time_and_location}
    subscribe_alias:
      - tap: {id: tab_alias}
      - tap: {id: subscribe_alias}
    unsubscribe_alias:
      - tap: {id: tab_alias}
      - tap: {id: unsubscribe_alias}
    activate_alias:
      - tap: {id: tab_alias}
      - type: {id: alias, value: "{alias}"}
      - tap: {id: activate_alias}
    deactivate_alias:
      - tap: {id: tab_alias}
      - type: {id: alias, value: "{alias}"}
      - tap: {id: deactivate_alias}
  indications:
    affiliated:
      within: {id: status}
      look: {text: "{user} is affiliated to {group}"}
    not_affiliated:
      within: {id: status}
      look: {text: "{user} is no longer affiliated to {group}"}
    affiliation_requested:
      within: {id: requests}
      look: {text: "Request to affiliate to {group}"}
