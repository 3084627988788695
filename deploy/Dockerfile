# An image for the head and the workers. Build it from the top of this checkout:
#
#   docker build -f deploy/Dockerfile -t islands .
#
# The tag must name a Python from 3.11 on: Ray's image without one has an older Python.
FROM rayproject/ray:2.61.0-py311-cpu
# .dockerignore lists the files that this takes.
COPY --chown=ray:users . /home/ray/tap-islands
ENV RAY_USAGE_STATS_ENABLED=0
# The code is for the CPU that builds the image. A node with another kind compiles once more.
RUN pip install --no-cache-dir /home/ray/tap-islands \
    && ISLANDS_CACHE_DIR=/home/ray/islands-cache islands compile
# A job loads only its own user's code or root's, and may run as any user.
USER root
RUN mv /home/ray/islands-cache /opt/islands-cache && chown -R root:root /opt/islands-cache
USER 1000
ENV ISLANDS_CACHE_DIR=/opt/islands-cache
