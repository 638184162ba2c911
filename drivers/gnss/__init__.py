"""GNSS simulators."""
