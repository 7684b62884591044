# For the Slurm that single-node-slurm.sh starts.
kind: slurm
workers: 2
walltime: 01:00:00
network: loopback
