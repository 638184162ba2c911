"""The pages of `mcxbench record`."""
