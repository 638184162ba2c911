"""The orchestrator: station set-up, steps, verdicts, clock, pause and abort."""
