"""Every output of a run. All of them read the journal and nothing else."""
