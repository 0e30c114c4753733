"""Run a workflow on SLURM workers. Needs dask-jobqueue, and a store that every node mounts.

python slurm.py WORKFLOW.toml
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import pathrisk

# One process a core. `security=True` encrypts the cluster with certificates made for this run,
# which reach the jobs through `shared_temp_directory`.
cluster = SLURMCluster(
    cores=32,
    processes=32,
    memory="64GB",
    walltime="02:00:00",
    security=True,
    shared_temp_directory=".",
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
)
with cluster, Client(cluster) as client:
    cluster.scale(jobs=4)
    run = pathrisk.run(sys.argv[1], client=client, progress=True, worker_wait=3600)
print(run)
