"""A headless client that takes typed commands."""
