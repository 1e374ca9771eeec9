# From the repository's root: docker build -f deploy/Dockerfile -t cflat .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY core core
COPY schemas schemas
COPY services services
RUN python -m venv /opt/cflat && /opt/cflat/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/cflat /opt/cflat
RUN useradd --uid 10001 cflat && install -d -o cflat /store /cache
ENV PATH=/opt/cflat/bin:$PATH CFLAT_STORE=/store CFLAT_CACHE_DIR=/cache
USER cflat
EXPOSE 8000
ENTRYPOINT ["cflat"]
CMD ["--help"]
