"""Emulated instruments on loopback TCP."""
