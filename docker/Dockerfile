# Built from the repository's root: docker build -f docker/Dockerfile -t spectrafuse .
FROM python:3.11-slim-bookworm

RUN useradd --create-home --uid 1000 spectrafuse \
    && install -d -o spectrafuse -g spectrafuse /data /inbox /opt/dagster /var/cache/numba

COPY README.md pyproject.toml /tmp/source/
COPY spectrafuse_assets /tmp/source/spectrafuse_assets
RUN pip install --no-cache-dir "/tmp/source[dask,postgres,serve,thermo]" && rm -r /tmp/source

COPY --chown=spectrafuse docker/dagster.yaml docker/prepare.py docker/workspace.yaml /opt/dagster/

ENV DAGSTER_HOME=/opt/dagster \
    DAGSTER_STORAGE_DIR=/data/dagster \
    NUMBA_CACHE_DIR=/var/cache/numba \
    PYTHONUNBUFFERED=1 \
    SPECTRAFUSE_HOME=/data/results \
    SPECTRAFUSE_INBOX=/inbox

USER spectrafuse
WORKDIR /opt/dagster

# The cache stays writable, since a host with another kind of CPU compiles the kernels again.
RUN spectrafuse compile

CMD ["spectrafuse", "--help"]
