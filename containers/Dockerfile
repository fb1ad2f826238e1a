# From the root of the clone: docker build -t fenics-visco -f containers/Dockerfile .
FROM ghcr.io/fenics/dolfinx/dolfinx:v0.11.0

COPY . /opt/fenics_visco
RUN sh /opt/fenics_visco/containers/install.sh

# A user other than root needs a home to write in.
ENV HOME=/tmp
WORKDIR /shared
