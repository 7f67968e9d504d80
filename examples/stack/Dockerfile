# From the top of the checkout:
#   docker build -f examples/stack/Dockerfile -t stack .
#   docker run --rm -e DB_PASSWORD=secret -p 8080:8080 --stop-timeout 60 stack
#   curl localhost:8080/report.json    # after 10 s
#
# With podman, build with --format docker, as its own format has no HEALTHCHECK.

FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/ ./cmd/halinit

FROM debian:12-slim
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/stack
RUN apt-get update && apt-get install -y --no-install-recommends postgresql nginx-light && \
    install -d -o postgres $PGDATA && \
    runuser -u postgres -- initdb --auth-local=peer --auth-host=scram-sha-256
VOLUME /var/lib/stack
COPY --from=build /out/halinit /usr/bin/
COPY examples/stack/*.sql examples/stack/nginx.conf /srv/stack/
COPY examples/stack/stack.rc /etc/init/
EXPOSE 8080
HEALTHCHECK CMD ["halinit", "health"]
ENTRYPOINT ["halinit", "--"]
