# An image for a cluster's head and workers. From the repository's root:
#     docker build -f workers/deploy/Dockerfile -t distrel .
# Ray needs the same patch version of Python on every node, which one image gives.
FROM python:3.12-slim

# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml constraints.txt README.md /source/
COPY distrel /source/distrel
COPY workers /source/workers
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[files]" "ray[default]" && rm -rf /source

ENV DISTREL_CACHE_DIR=/opt/distrel RAY_USAGE_STATS_ENABLED=0
RUN useradd --create-home ray && install -d -o ray /opt/distrel
USER ray
WORKDIR /home/ray
# Kernels are compiled for the processor that builds the image. A node with another kind compiles its own.
RUN distrel warm
