"""E-UTRA cell simulators."""
