#!/bin/bash
# A driver that submits its own worker jobs. `hpcabm submit` writes such a script for you.
#
#   sbatch slurm/driver.sbatch JOB PROFILE STORE
#
#SBATCH --job-name=hpcabm
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=hpcabm-%j.log
##SBATCH --partition=long
##SBATCH --account=myproject

# Make the hpcabm command available here, unless it is where you submit from:
# source ~/hpcabm/.venv/bin/activate

# Exported, so that a copy of this script submitted without arguments finds them.
export JOB=${1:-${JOB:?name the job file}} PROFILE=${2:-${PROFILE:?name the profile}} STORE=${3:-${STORE:?name the store}}

# With `exec`, the batch system's signals reach hpcabm, which then saves its work.
exec hpcabm run "$JOB" --out "$STORE" --cluster "$PROFILE" --resubmit "$0"
