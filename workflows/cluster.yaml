# Clean a large collection on a dask cluster. Run it again to resume.
# Every worker needs this version of spbatch, and both folders under the same paths.
#   dask scheduler --host 127.0.0.1 --no-dashboard
#   dask worker tcp://127.0.0.1:8786 --no-dashboard
#   spbatch run cluster.yaml --input MY_IMAGES

datasets: images            # a shared folder, or a URL such as s3://bucket/scans
output: images-denoised
schemes: adaptive

execution:
  scheduler: tcp://127.0.0.1:8786   # or the path of a scheduler file
  wait: 60                          # seconds to wait for the scheduler and its first worker
  memory_limit: 4GB                 # for each worker
