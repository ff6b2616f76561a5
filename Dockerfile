# docs/clusters.md shows how to use the image. `.ci/debian image` builds and checks it.
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv gcc libc6-dev
COPY . /source
RUN python3 -m venv /opt/dos-petsc \
    && /opt/dos-petsc/bin/pip install --no-cache-dir /source \
    && /opt/dos-petsc/bin/pip uninstall --yes pip setuptools \
    && find /opt/dos-petsc/lib/*/site-packages/scipy /opt/dos-petsc/lib/*/site-packages/matplotlib \
        -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        python3-petsc4py-complex python3-slepc4py-complex python3-mpi4py openmpi-bin \
        libopenblas0-pthread \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home dos \
    && install --directory --owner dos /work
COPY --from=build /opt/dos-petsc /opt/dos-petsc

# Matplotlib needs a writable folder whoever the user is, and a container's ranks may not read
# each other's memory, as Open MPI would have them do.
ENV PATH=/opt/dos-petsc/bin:/usr/local/bin:/usr/bin:/bin \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMPI_MCA_btl_vader_single_copy_mechanism=none
USER dos
WORKDIR /work
ENTRYPOINT ["dos-petsc"]
CMD ["--help"]
