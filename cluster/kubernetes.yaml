# Pods under the Dask operator. Build the image from the Dockerfile, and give --out as s3://...
kind: kubernetes
image: registry.example.org/tpm-sim:latest
namespace: default
workers: 64              # one core each
memory_gb: 2             # for each worker
driver_memory_gb: 8
# secret: s3-credentials             # its keys, such as AWS_ACCESS_KEY_ID, become environment variables
# service_account: tpm-sim
# volume: {claim: results, path: /results}    # in place of S3; it must be ReadWriteMany
