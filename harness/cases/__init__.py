"""The test cases of TS 36.579-2, a module each."""
