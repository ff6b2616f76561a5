#!/usr/bin/env bash
# From the checkout: sbatch --array 1-16 drivers/slurm/array.slurm RUN.toml FOLDER [options of `run`]
# Task K runs with seed K in FOLDER/seedK. Join them: ./dos analyze FOLDER/seed* --output FOLDER/all
#SBATCH --job-name=dos-petsc
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --output=%x-%A-%a.log
set -euo pipefail

# Load here the modules that were loaded when `./dos doctor` set things up on the login node.

seed=${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array}
exec mpiexec ./dos run --wall-time 11:55:00 "$1" --set "seed=$seed" --output "$2/seed$seed" "${@:3}"
