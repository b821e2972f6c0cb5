# From the top of the checkout:
#
#   docker build -f docker/Dockerfile -t biharm-mpi .
#   docker run --rm biharm-mpi --ranks 2
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" biharm-mpi --ranks 2 solve cavity --output u.vtkhdf
#
# The arguments are those of scripts/run. Docker's /dev/shm is 64 MB; give many ranks more with --shm-size 1g.
FROM debian:12-slim

COPY README.md pyproject.toml /opt/biharm_mpi/
COPY scripts /opt/biharm_mpi/scripts
COPY src /opt/biharm_mpi/src
RUN PIP_NO_CACHE_DIR=1 /opt/biharm_mpi/scripts/setup && apt-get clean && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/biharm_mpi/.venv/bin:$PATH
ENV NUMBA_CACHE_DIR=/var/cache/numba
ENV MPLCONFIGDIR=/tmp/matplotlib
# A container may forbid one rank to read another's memory.
ENV OMPI_MCA_btl_vader_single_copy_mechanism=none

# Compile the kernels. Numba reads only a cache that it can write, and only while the source keeps its exact
# modification time, which an image rounds to whole seconds.
RUN find /opt/biharm_mpi/src -name '*.py' -exec touch -d "@$(date +%s)" {} + \
    && /opt/biharm_mpi/scripts/run solve clamped-cube --grid 16 \
    && chmod -R a+rX /opt/biharm_mpi/src /opt/biharm_mpi/scripts /opt/biharm_mpi/pyproject.toml \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && install -d -m 1777 /data

WORKDIR /data
ENTRYPOINT ["/opt/biharm_mpi/scripts/run"]
