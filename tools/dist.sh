#!/bin/sh
# Usage: tools/dist.sh VERSION OS/ARCH...
# Writes an archive for each platform to dist/, and for Linux a .deb too.
set -eu
cd "$(dirname "$0")/.."
umask 022
version=$1
shift

# A Debian version starts with a digit, which a bare commit hash need not.
case $version in
v[0-9]*) deb_version=${version#v} ;;
*) deb_version=0.0.0+$version ;;
esac
# A tilde sorts a pre-release before its release.
deb_version=$(printf %s "$deb_version" | sed -E 's/-(alpha|beta|rc)/~\1/')
deb_version=$(printf %s "$deb_version" | tr -c 'A-Za-z0-9.+~' +)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/out"

# The licences of the linked libraries ask to travel with the binary.
notices() {
	go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/pagekiln >"$work/modules"
	echo "go $(go env GOROOT)" >>"$work/modules"
	sort -u "$work/modules" | while read -r module dir; do
		for file in "$dir"/LICEN[CS]E* "$dir"/NOTICE* "$dir"/COPYING*; do
			if [ -f "$file" ]; then printf '\n==== %s: %s ====\n\n' "$module" "${file##*/}" && cat "$file"; fi
		done
	done
}

deb() {
	root=$work/deb-$GOARCH
	docs=$root/usr/share/doc/pagekiln
	install -d "$root/DEBIAN" "$root/usr/bin" "$root/etc/pagekiln" "$root/lib/systemd/system" "$docs"
	install -m 755 "$tree/pagekiln" "$root/usr/bin/"
	install -m 640 deploy/pagekiln.yaml "$root/etc/pagekiln/"
	install -m 644 deploy/pagekiln.service "$root/lib/systemd/system/"
	install -m 755 deploy/debian/postinst deploy/debian/prerm deploy/debian/postrm "$root/DEBIAN/"
	cp -R "$tree/README.md" "$tree/NOTICES" "$tree/docs" "$tree/deploy" "$docs/"
	install -m 644 LICENSE "$docs/copyright"
	echo /etc/pagekiln/pagekiln.yaml >"$root/DEBIAN/conffiles"
	sed "s/@VERSION@/$deb_version/; s/@ARCH@/$GOARCH/" deploy/debian/control >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$work/out/pagekiln_${deb_version}_$GOARCH.deb" >/dev/null
}

for platform; do
	export CGO_ENABLED=0 GOOS="${platform%/*}" GOARCH="${platform#*/}"
	name=pagekiln_${version}_${GOOS}_$GOARCH
	tree=$work/$name
	echo "building $name"
	mkdir -p "$tree/deploy"
	go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$tree/pagekiln" ./cmd/pagekiln
	cp -R README.md LICENSE Dockerfile compose.yaml docs "$tree/"
	mkdir -p "$tree/internal/admin" && cp internal/admin/openapi.yaml "$tree/internal/admin/" # the manual links to these
	cp -R deploy/pagekiln.yaml deploy/pagekiln.service deploy/grafana deploy/prometheus deploy/recipes "$tree/deploy/"
	notices >"$tree/NOTICES"
	tar -C "$work" -czf "$work/out/$name.tar.gz" "$name"
	if [ "$GOOS" != linux ]; then
		continue
	elif command -v dpkg-deb >/dev/null; then
		deb
	else
		echo "no .deb for $platform: dpkg-deb is not installed" >&2
	fi
done

mkdir -p dist
rm -f dist/pagekiln_* dist/SHA256SUMS
mv "$work"/out/* dist/
cd dist
if command -v sha256sum >/dev/null; then sha256sum pagekiln_*; else shasum -a 256 pagekiln_*; fi >SHA256SUMS
ls -1
