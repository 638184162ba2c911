# yaml-language-server: $schema=../../schemas/device.json
# The reference client without a screen, and the model for any headless client's file.
#   mcxbench run --station ip-only --device console-client
format: 1
name: console-client
description: The reference client, driven by typed commands
preamble: sip
sip: {auth: none}
protection: {confidentiality: false, integrity: false}
mmi:
  driver: console
  command:
    ["{python}", -m, harness.virtual.client, --proxy, "{ss_host}:{sip_port}", --provisioning, "{provisioning}"]
  ready: Ready
  timeout: 30
  actions:
    log_in: {send: login}
    log_out: {send: logout}
    subscribe_affiliation: {send: "watch {user}"}
    unsubscribe_affiliation: {send: "unwatch {user}"}
    affiliate: {send: "join {user} {group}"}
    deaffiliate: {send: "leave {user} {group}"}
    request_affiliation: {send: "invite {user} {group}"}
    change_selected_group: {send: "select {user} {group}"}
    accept_affiliation: {send: "accept {group}"}
    subscribe_settings: {send: watch-settings}
    resubscribe_settings: {send: watch-settings}
    unsubscribe_settings: {send: unwatch-settings}
    subscribe_alias: {send: watch-alias}
    unsubscribe_alias: {send: unwatch-alias}
    activate_alias: {send: "activate {alias}"}
    deactivate_alias: {send: "deactivate {alias}"}
    reset_time_and_location: {send: reset}
    set_location: {send: "location {latitude} {longitude}"}
  indications:
    affiliated: {expect: "{user} is affiliated to {group}"}
    not_affiliated: {expect: "{user} is no longer affiliated to {group}"}
    affiliation_requested: {expect: "Request to affiliate to {group}"}
