#!/bin/bash
# The main job:  sbatch jobs/triad_fine.sbatch [--set KEY=VALUE]...
# Submit it from a shell in which `python -m hpcpnp` works. docs/clusters.md says how to choose the MPI type.
#SBATCH --job-name=triad_fine
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:10:00

# export SLURM_MPI_TYPE=pmi2   # pmi2 for MPICH, pmix for Open MPI, unless it is the site's default
srun python -m hpcpnp inputs/triad_fine.yaml "$@"
