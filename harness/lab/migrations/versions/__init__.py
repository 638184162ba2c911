"""The migrations, one for each format version."""
