#!/usr/bin/env bash
# usage: packaging/dist.sh OUTPUT-FOLDER ARCH...
# Builds a tarball, a .deb and an OCI image archive for each Go architecture.
set -euo pipefail
umask 022

mkdir -p "$1"
out=$(realpath "$1")
shift
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# One commit gives the same bytes on every run.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || echo 0)}
summary="Android's init, property service and hwservicemanager for any Linux container"

build() { CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' "$@"; }
archive() { tar --create --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" "$@"; }

# The completions and the version come from a binary that this machine can run.
build -o "$work/native" ./cmd/halinit
read -r _ version _ < <("$work/native" version)

# stage ARCH PREFIX lays out everything that is installed.
stage() {
  GOARCH=$1 build -o "$2/bin/" ./cmd/...
  for link in getprop setprop start stop lshal; do ln -s halinit "$2/bin/$link"; done
  "$work/native" completion bash | install -Dm644 /dev/stdin "$2/share/bash-completion/completions/halinit"
  "$work/native" completion zsh | install -Dm644 /dev/stdin "$2/share/zsh/site-functions/_halinit"
  "$work/native" completion fish | install -Dm644 /dev/stdin "$2/share/fish/vendor_completions.d/halinit.fish"
  find README.md docs -name '*.md' -exec install -Dm644 {} "$2/share/doc/halinit/{}" \;
  install -Dm644 -t "$2/lib/systemd/system" packaging/halinit.service
}

# deb ARCH PREFIX
deb() {
  local root=$work/deb-$1
  mkdir -p "$root/DEBIAN" "$root/etc/init"
  cp -a "$2" "$root/usr"
  mv "$root"/usr/share/zsh/{site-functions,vendor-completions} # Debian's zsh has the first only in /usr/local.
  cat >"$root/DEBIAN/control" <<CONTROL
Package: halinit
Version: $version
Architecture: $1
Maintainer: halinit maintainers
Installed-Size: $(du -sk --apparent-size "$root/usr" | cut -f1)
Section: admin
Priority: optional
Description: $summary
 One static binary that boots .rc files, supervises services, serves properties
 and hosts HIDL HALs with no kernel module; halgen, its HIDL compiler; and
 halinit-lsp, a language server for .rc files.
CONTROL
  dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/halinit_${version}_$1.deb" >/dev/null
}

# blob LAYOUT MEDIA-TYPE stores stdin and prints the fields of its descriptor.
blob() {
  local sum
  cat >"$1/blob"
  sum=$(sha256sum <"$1/blob" | cut -d' ' -f1)
  printf '"mediaType":"application/vnd.oci.image.%s","digest":"sha256:%s","size":%d' "$2" "$sum" "$(stat -c%s "$1/blob")"
  mv "$1/blob" "$1/blobs/sha256/$sum"
}

# image ARCH PREFIX
image() {
  local root=$work/image-$1 layout=$work/oci-$1 layer config manifest created
  created=$(date -ud "@$SOURCE_DATE_EPOCH" +%FT%TZ)
  mkdir -p "$root"/{dev,etc/init,proc,run,sys,usr} "$layout/blobs/sha256"
  mkdir -m 1777 "$root/tmp"
  cp -a "$2/bin" "$root/usr/bin"
  rm "$root"/usr/bin/{halgen,halinit-lsp}
  archive -C "$root" -f "$root.tar" .
  layer=$(gzip -n <"$root.tar" | blob "$layout" layer.v1.tar+gzip)
  # podman builds on no image whose history leaves out a layer.
  config=$(blob "$layout" config.v1+json <<JSON
{"architecture":"$1","os":"linux","created":"$created",
 "history":[{"created":"$created","created_by":"packaging/dist.sh"}],
 "config":{"Entrypoint":["/usr/bin/halinit"],"Env":["PATH=/usr/bin"]},
 "rootfs":{"type":"layers","diff_ids":["sha256:$(sha256sum <"$root.tar" | cut -d' ' -f1)"]}}
JSON
  )
  manifest=$(blob "$layout" manifest.v1+json <<JSON
{"schemaVersion":2,"mediaType":"application/vnd.oci.image.manifest.v1+json","config":{$config},"layers":[{$layer}]}
JSON
  )
  echo '{"imageLayoutVersion":"1.0.0"}' >"$layout/oci-layout"
  cat >"$layout/index.json" <<JSON
{"schemaVersion":2,"manifests":[{$manifest,"platform":{"architecture":"$1","os":"linux"},
 "annotations":{"org.opencontainers.image.ref.name":"halinit:$version"}}]}
JSON
  archive -C "$layout" -f "$out/halinit-$version-$1.oci.tar" oci-layout index.json blobs
}

for arch; do
  name=halinit-$version-linux-$arch
  stage "$arch" "$work/$name"
  archive -C "$work" "$name" | gzip -n >"$out/$name.tar.gz"
  deb "$arch" "$work/$name"
  image "$arch" "$work/$name"
done
(cd "$out" && sha256sum halinit* | tee SHA256SUMS)
