# An image for the head and the workers. Build it from the top of this checkout:
#
#   docker build -f deploy/Dockerfile -t islands .
#
# The tag must name a Python from 3.11 on: Ray's image without one has an older Python.
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray:users . /home/ray/tap-islands
ENV ISLANDS_CACHE_DIR=/home/ray/islands-cache RAY_USAGE_STATS_ENABLED=0
# The code is for the CPU that builds the image. A node with another kind compiles once more.
RUN pip install --no-cache-dir /home/ray/tap-islands && islands compile
