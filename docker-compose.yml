# A scheduler, workers that scale, and a one-shot job. See docs/cluster.md.
#
#   mkdir -p images-denoised
#   SPBATCH_USER=$(id -u):$(id -g) docker compose up --scale worker=4 --exit-code-from job

x-spbatch: &spbatch
  image: spbatch:local
  user: ${SPBATCH_USER:-1000:1000}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-data: &data
  - ${SPBATCH_INPUT:-./images}:/data/input:ro
  - ${SPBATCH_OUTPUT:-./images-denoised}:/data/output

services:
  scheduler:
    <<: *spbatch
    # The other services depend on this one, and use the image that it builds.
    build: .
    # Port 8786 runs whatever code it is sent, so it is never published.
    command: dask scheduler --host scheduler --port 8786 --dashboard-address scheduler:8787
    ports: ["127.0.0.1:8787:8787"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://scheduler:8787/health')"]
      interval: 5s
      timeout: 5s
      retries: 12

  worker:
    <<: *spbatch
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit ${SPBATCH_MEMORY:-2GB}
      --dashboard-address 127.0.0.1:8790
    environment:
      # dask's default hands memory back after every image, and the next must fault it in again.
      MALLOC_TRIM_THRESHOLD_: "64000000"
      MALLOC_MMAP_THRESHOLD_: "32000000"
    volumes: *data
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8790/health')"]
      interval: 5s
      timeout: 5s
      retries: 12

  job:
    <<: *spbatch
    command: >-
      spbatch process /data/input -o /data/output --scheduler tcp://scheduler:8786
      ${SPBATCH_OPTIONS:-}
    volumes: *data
    depends_on:
      worker: {condition: service_healthy}
