"""Workers: on this machine, or as batch jobs."""
