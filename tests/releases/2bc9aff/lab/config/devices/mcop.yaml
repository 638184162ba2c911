# yaml-language-server: $schema=../../schemas/device.json
# MCOP's sample app. UNTRIED: this profile was written from the app's source, and has never met a phone.
# Enter the serial, provision the app with this bench's identities, and try each entry with `mcxbench mmi`.
format: 1
name: mcop
description: MCOP's sample app (untried)
release: 13
preamble: sip
sip:
  auth: none
  granted_expires: 3600         # it reads 4294967295 as -1, and then refreshes in a storm
subscribes_by_itself: true      # to its own affiliation status, 5 s after it starts
reset_time_and_location: mmi

mmi:
  driver: android
  adb: {host: 127.0.0.1, port: 5037}
  serial: YOUR-SERIAL           # as `adb devices` lists it
  package: org.mcopenplatform.muoapi
  activity: .mcopsdk.MainActivity
  dismiss:                      # the permission dialogs of a first start
    - {id: "com.android.permissioncontroller:id/permission_allow_foreground_only_button"}
    - {id: "com.android.permissioncontroller:id/permission_allow_button"}
    - {id: "com.android.packageinstaller:id/permission_allow_button"}

  # An action that is not here becomes a prompt.
  actions:
    log_in:
      - tap: {id: mainActivity_Button_Register}
      - tap: {text: No authentication}
    log_out:
      - tap: {id: mainActivity_Button_deRegister}
    # The app affiliates only its own user, so the steps for another user in 5.3 cannot pass.
    affiliate:
      - type: {id: mainActivity_EditText_affiliation, value: "{group}"}
      - tap: {id: mainActivity_Button_affiliation}
    deaffiliate:
      - type: {id: mainActivity_EditText_affiliation, value: "{group}"}
      - tap: {id: mainActivity_Button_unaffiliation}

  # The app's status list names no user, so a look at it would take user A's status for user B's,
  # which 5.3 also asks about. The indications are therefore left to a person. For the own user alone:
  # indications:
  #   affiliated:
  #     within: {id: mainActivity_TextView_affiliation}
  #     look: {text_contains: "groupID:{group}:affiliated"}
  #   not_affiliated:
  #     within: {id: mainActivity_TextView_affiliation}
  #     absent: {text_matches: "groupID:{group}:(affiliated|affiliating|deaffiliating)"}
