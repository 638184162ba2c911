"""mcxbench: a test harness for MCPTT handsets."""

__version__ = "1.1.0"
