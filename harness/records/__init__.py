"""The types of a journal's records, which every layer that writes or reads one shares."""
