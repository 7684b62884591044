# A Dask scheduler that is already running. Its workers need the same tpm-sim, and must see the output folder.
kind: scheduler
address: tcp://127.0.0.1:8786
