#!/bin/bash
# The whole study in one allocation. The profile must have mode = "allocation"; the sizes here count.
#
#   sbatch slurm/allocation.sbatch JOB PROFILE STORE
#
#SBATCH --job-name=hpcabm
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=hpcabm-%j.log
##SBATCH --partition=compute
##SBATCH --account=myproject

# source ~/hpcabm/.venv/bin/activate

export JOB=${1:-${JOB:?name the job file}} PROFILE=${2:-${PROFILE:?name the profile}} STORE=${3:-${STORE:?name the store}}

# Task 0 becomes the scheduler, task 1 the driver, and the rest workers.
exec srun --kill-on-bad-exit=1 --export=ALL hpcabm run "$JOB" --out "$STORE" --cluster "$PROFILE" --resubmit "$0"
