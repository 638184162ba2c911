"""Drivers for the UE's modem: its AT port, or adb."""
