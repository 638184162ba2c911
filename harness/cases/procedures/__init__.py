"""The generic procedures of TS 36.579-1."""
