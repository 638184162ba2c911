"""The UE's AT interface."""
