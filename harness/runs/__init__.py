"""Starts, resumes and finishes a run. The command line and the lab both come through here."""
