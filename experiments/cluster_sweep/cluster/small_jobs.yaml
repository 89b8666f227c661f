# Edit these for your site.
defaults:
  - slurm
  - _self_

timeout_min: 20
cpus_per_task: 1
mem_gb: 2
