"""Planning a run, and doing its tasks on local cores or on Slurm."""
