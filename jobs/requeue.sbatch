#!/bin/bash
# A run longer than the queue allows:  sbatch jobs/requeue.sbatch CASE.yaml [--out DIR] [--set KEY=VALUE]...
# Five minutes before its time is up it checkpoints and goes back into the queue, until it is done.
# `scancel JOB` ends it for good, and submitting it again goes on from the checkpoint.
#SBATCH --job-name=hpcpnp
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# export SLURM_MPI_TYPE=pmi2   # pmi2 for MPICH, pmix for Open MPI, unless it is the site's default
srun python -m hpcpnp "$@" --restart
status=$?
if [ $status -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
