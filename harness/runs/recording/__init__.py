"""Records the MMI profile of an Android app while a person uses the app."""
