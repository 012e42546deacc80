#!/usr/bin/env bash
# Runs mpi-job.sh on three ranks.
# Needs root, dfp, dask-mpi and mpi4py on PATH, and: apt-get install openmpi-bin libopenmpi-dev iproute2
source "$(dirname "$0")/common.sh"

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
RANKS=3 DFP_WORKER_WAIT=60 bash "$deploy/mpi-job.sh" "${run[@]}" --out mpi.zarr >mpi.json || { tail dfp-mpi.log; exit 1; }
same_as_threads mpi.json MPI
