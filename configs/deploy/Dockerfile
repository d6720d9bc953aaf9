# From the top of a clone:  docker build --file configs/deploy/Dockerfile --tag streamgc .
FROM python:3.13.7-slim-trixie

COPY pyproject.toml README.md /src/
COPY streamgc /src/streamgc
COPY adapters /src/adapters
RUN pip install --no-cache-dir '/src[eeg,notify,sparkplug]' \
    && rm -r /src \
    && useradd --create-home streamgc \
    && install -d -o streamgc /var/lib/streamgc

USER streamgc
ENV NUMBA_CACHE_DIR=/var/lib/streamgc/kernels
VOLUME /var/lib/streamgc
EXPOSE 9464
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["streamgc"]
CMD ["run", "--config", "/etc/streamgc/streamgc.toml"]
