"""The reference client: a small MCPTT client written from TS 24.379. It knows nothing of test cases."""
