# docs/clusters.md shows how to use the image. `.ci/debian image` builds and checks it.
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv gcc libc6-dev

# An empty package stands in for four that PETSc would bring. pip's NumPy takes the place of
# Debian's, SWIG serves only to compile, ssh only to reach other nodes, and hwloc's plugins (for
# GPUs and XML) need all of ICU.
RUN mkdir -p /stand-in/DEBIAN \
    && printf '%s\n' 'Package: dos-petsc-stand-in' 'Version: 1' 'Architecture: all' \
        'Maintainer: dos-petsc' 'Description: what the image does without' \
        'Provides: python3-numpy (= 1:1.26), python3-numpy-abi9, swig, ssh-client, libhwloc-plugins' \
        >/stand-in/DEBIAN/control \
    && dpkg-deb --build /stand-in /stand-in.deb

# Without tests, sources, symbols and the AVIF codec. strip may break the patched files in *.libs.
COPY . /source
RUN python3 -m venv /opt/dos-petsc \
    && /opt/dos-petsc/bin/pip install --no-cache-dir --no-compile /source \
    && /opt/dos-petsc/bin/pip uninstall --yes pip setuptools \
    && cd /opt/dos-petsc/lib/python3*/site-packages \
    && find numpy scipy matplotlib mpl_toolkits h5py -name tests -prune -exec rm -r {} + \
    && rm -f PIL/_avif.* pillow.libs/libavif-* \
    && find . \( -name '*.c' -o -name '*.pyx' -o -name '*.pyi' \) ! -path './dos_petsc/*' -delete \
    && find . -name '*.so' ! -path '*.libs/*' -exec strip --strip-unneeded {} +

FROM ${BASE} AS runtime
COPY --from=build /stand-in.deb /tmp/
# Without manuals, translations, old encodings, and the precisions of MUMPS and FFTW that are unused.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends /tmp/stand-in.deb \
        python3-petsc4py-complex python3-slepc4py-complex python3-mpi4py openmpi-bin \
        libopenblas0-pthread \
    && apt-get clean \
    && find /usr/share/doc -type f ! -name copyright -delete \
    && find /usr -name __pycache__ -prune -exec rm -r {} + \
    && rm -rf /var/lib/apt/lists/* /var/cache/debconf/*-old /usr/share/info/* /usr/share/locale/* \
    && rm -rf /usr/share/X11/locale /usr/lib/*/gconv/* /usr/lib/*/lib[sdc]mumps* \
        /usr/lib/*/libfftw3[fl][._]* \
    && find /usr/share/man ! -type d -delete \
    && useradd --uid 1000 --create-home dos \
    && install --directory --owner dos /work
COPY --from=build /opt/dos-petsc /opt/dos-petsc

# A short run leaves bytecode for just the modules that are used, so that they load quickly.
RUN cd /tmp \
    && export PATH=/opt/dos-petsc/bin:$PATH OMPI_MCA_plm_rsh_agent=false \
    && python -m compileall -q /opt/dos-petsc/lib/python3*/site-packages/dos_petsc \
    && dos-petsc examples qcd1d >run.toml \
    && dos-petsc run run.toml --set canonical.measurements=100 \
    && rm -rf /tmp/* /root/.cache /root/.config

# One layer, so that what was removed from the base takes no room.
FROM scratch
COPY --from=runtime / /

# Matplotlib needs a writable folder whoever the user is. Open MPI would have the ranks read each
# other's memory, which a container forbids, and would not start without a stand-in for ssh.
ENV PATH=/opt/dos-petsc/bin:/usr/local/bin:/usr/bin:/bin \
    MPLCONFIGDIR=/tmp/matplotlib \
    OMPI_MCA_btl_vader_single_copy_mechanism=none \
    OMPI_MCA_plm_rsh_agent=false
USER dos
WORKDIR /work
ENTRYPOINT ["dos-petsc"]
CMD ["--help"]
