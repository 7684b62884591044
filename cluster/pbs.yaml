# Workers in PBS jobs. Copy this file, and set the queue and account that your site asks for.
kind: pbs
workers: 64              # one core each
workers_per_job: 8
memory_gb: 2             # for each worker
walltime: 02:00:00       # of a worker job; its workers retire before it, and another job takes over
network: hostname        # or an interface, such as ib0; all traffic uses TLS
# queue: compute
# account: my-project
# directives: ["-l place=pack"]
# setup: [module load Python/3.12]
driver:                  # the job that `tpm-sim submit` queues; it must last for the whole run
  walltime: 12:00:00
  memory_gb: 8
