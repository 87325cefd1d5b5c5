"""Workers: on this machine, behind a scheduler that already runs, or as batch jobs."""
