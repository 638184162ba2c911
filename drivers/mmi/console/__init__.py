"""Drives a headless client that takes typed commands."""
