# From the repository's root: docker build -f deploy/Dockerfile -t cflat .
FROM python:3.12-slim AS base
# osmium's wheel links to it.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/cflat/bin:$PATH

FROM base AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY core core
COPY schemas schemas
COPY services services
RUN python -m venv /opt/cflat && /opt/cflat/bin/pip install --no-cache-dir '.[reorder]'
# For each level of processor, whichever this one is
RUN ["cflat", "compile", "--into", "/opt/cflat/kernels"]

FROM base
COPY --from=build /opt/cflat /opt/cflat
RUN useradd --uid 10001 --user-group cflat && install -d -o cflat /store /cache
# Only /cache and /tmp need to be writable, and /store unless the store is on S3.
ENV CFLAT_KERNELS=/opt/cflat/kernels CFLAT_STORE=/store CFLAT_CACHE_DIR=/cache
# A number, so that Kubernetes can tell that it is not root
USER 10001
EXPOSE 8000 9100
ENTRYPOINT ["cflat"]
CMD ["--help"]
