"""Judges the MCPTT clients in a packet capture, with the tables and the client model of a live run."""
