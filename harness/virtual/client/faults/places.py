"""Where each request of the client is judged."""

from harness.virtual.client.faults.fault import Place

PREAMBLE = Place("5.5", None, "preamble", "publish-settings register-token")

OWN_SUBSCRIBE = Place("5.3", 1, "2", "subscribe-own")
OWN_JOIN = Place("5.3", 2, "6", "affiliate-own")
OTHER_SUBSCRIBE = Place("5.3", 3, "12", "subscribe-other")
OTHER_JOIN = Place("5.3", 4, "15", "affiliate-other")
OTHER_LEAVE = Place("5.3", 5, "21", "deaffiliate-other")
COMMAND = Place("5.3", 6, "26", "request-affiliation")
OTHER_UNSUBSCRIBE = Place("5.3", 7, "32", "unsubscribe-other")
OWN_LEAVE = Place("5.3", 8, "35", "deaffiliate-own")
ACCEPTED_JOIN = Place("5.3", 9, "43", "affiliate-accepted")

SETTINGS = Place("5.5", 1, "2", "subscribe-settings")
SETTINGS_RENEWAL = Place("5.5", 2, "7", "resubscribe-settings")
SETTINGS_END = Place("5.5", 3, "13", "unsubscribe-settings")

ALIAS_SUBSCRIBE = Place("5.8", 1, "1", "subscribe-alias")
ACTIVATION = Place("5.8", 2, "2", "activate-alias")
DEACTIVATION = Place("5.8", 3, "3B", "deactivate-alias")
ALIAS_UNSUBSCRIBE = Place("5.8", 4, "6", "unsubscribe-alias")

AREA_ENTRY = Place("5.9", 1, "5", "activate-alias-by-location")
AREA_EXIT = Place("5.9", 2, "11", "deactivate-alias-by-location")

SELECTION = Place("6.1.4.1", 1, "2", "selection-request")

TARGET_SUBSCRIBE = Place("6.1.4.2", 1, "2", "subscribe-own")
LAST_LEAVE = Place("6.1.4.2", 2, "4", "deaffiliate-own")
SELECTED_JOIN = Place("6.1.4.2", 3, "8", "affiliate-selected")
RESULT = Place("6.1.4.2", 4, "13", "selection-response")
