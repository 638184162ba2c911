"""The UE's user interface."""
