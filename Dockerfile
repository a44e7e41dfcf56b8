FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /pagekiln ./cmd/pagekiln

FROM debian:bookworm-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates chromium-headless-shell fonts-liberation tini \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --system --user-group --uid 970 --home-dir /var/lib/pagekiln pagekiln \
 && install -d -o pagekiln -g pagekiln /var/lib/pagekiln
COPY --from=build /pagekiln /usr/bin/pagekiln
COPY deploy/container.yaml /etc/pagekiln/pagekiln.yaml
USER pagekiln
# cache/ and state/ lie below the working directory.
WORKDIR /var/lib/pagekiln
VOLUME /var/lib/pagekiln
EXPOSE 10070 10090
# tini collects the processes that a dead browser leaves behind.
ENTRYPOINT ["tini", "--", "pagekiln"]
CMD ["serve", "-c", "/etc/pagekiln/pagekiln.yaml"]
