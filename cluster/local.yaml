# Worker processes on this machine. With `tpm-sim submit`, the run goes on after you log out.
kind: local
# workers: 8    # by default, one for each core
