#!/usr/bin/env bash
# From the checkout: sbatch drivers/slurm/job.slurm RUN.toml [options of `run`]
# It saves and stops at --wall-time, just short of --time. Submit it again, and it resumes.
#SBATCH --job-name=dos-petsc
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --output=%x-%j.log
set -euo pipefail

# Load here the modules that were loaded when `./dos doctor` set things up on the login node.

# mpiexec takes the ranks from SLURM. srun does as well, if your MPI was built for it.
exec mpiexec ./dos run --wall-time 11:55:00 "$@"
