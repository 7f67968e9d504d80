# From the top of the checkout:
#   docker build -f examples/webapp/Dockerfile -t webapp .
#   docker run --rm --read-only --cap-drop ALL -p 8080:8080 --name webapp webapp
#   docker exec webapp halinit setprop app.shout 1
#
# With podman, build with --format docker, as its own format has no HEALTHCHECK.

FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/ ./cmd/halinit ./examples/webapp/...

FROM scratch
COPY --from=build /out/ /usr/bin/
COPY examples/webapp/webapp.rc /etc/init/
USER 1000:1000
EXPOSE 8080
HEALTHCHECK CMD ["/usr/bin/halinit", "health"]
ENTRYPOINT ["/usr/bin/halinit"]
