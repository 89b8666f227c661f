# Any other option of hydra-submitit-launcher can be added, such as +cluster.account=NAME.
partition: null       # null is the cluster's default
timeout_min: 60
cpus_per_task: 2
mem_gb: 4
array_parallelism: 256
