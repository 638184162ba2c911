"""The lab scheduler."""
