"""The web console with its JSON API, and the pages of the recorder."""
