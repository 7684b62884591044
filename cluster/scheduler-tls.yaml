# A Dask scheduler that is already running, and asks its clients for a certificate.
kind: scheduler
address: tls://127.0.0.1:8786
tls:                  # PEM files; a relative path starts from this file's folder
  ca_file: ca.pem
  cert: client.pem
  key: client.key
