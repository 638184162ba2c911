"""MCPTT bodies and default messages: what the SS sends, and what it expects."""
