#!/bin/sh
# Usage: setup.sh TOOL...
# Installs the named tools where they are missing, with the system's package
# manager, and says so first. Tools: chrome redis nginx varnish haproxy dnsmasq wrk h2load node curl cc.
set -eu
PATH=$PATH:/usr/sbin:/usr/local/sbin

have() {
	for name; do
		command -v "$name" >/dev/null 2>&1 && return 0
	done
	return 1
}

present() {
	case $1 in
	chrome)
		have chromium-headless-shell chrome-headless-shell chromium chromium-browser google-chrome google-chrome-stable \
			/usr/lib64/chromium-browser/headless_shell \
			'/Applications/Google Chrome.app/Contents/MacOS/Google Chrome' /Applications/Chromium.app/Contents/MacOS/Chromium
		;;
	redis) have redis-server ;;
	varnish) have varnishd ;;
	node) have npm ;;
	nginx | haproxy | dnsmasq | wrk | h2load | curl | cc) have "$1" ;;
	*) echo "setup.sh: no such tool: $1" >&2 && exit 2 ;;
	esac
}

# package prints the name of a tool's package under $manager.
package() {
	case $manager:$1 in
	apt-get:chrome) apt-cache show chromium-headless-shell >/dev/null 2>&1 && echo chromium-headless-shell || echo chromium ;;
	dnf:chrome) echo chromium-headless ;;
	brew:chrome) echo google-chrome ;;
	*:chrome) echo chromium ;;
	apt-get:redis) echo redis-server ;;
	apt-get:dnsmasq) echo dnsmasq-base ;; # the program, with no service
	apt-get:h2load) echo nghttp2-client ;;
	*:h2load) echo nghttp2 ;;
	brew:node) echo node ;;
	*:node) echo nodejs npm ;;
	apt-get:cc) echo gcc libc6-dev ;;
	apk:cc) echo gcc musl-dev ;;
	*:cc) echo gcc ;;
	*) echo "$1" ;;
	esac
}

missing=
for tool; do
	present "$tool" || missing="$missing $tool"
done
[ -n "$missing" ] || exit 0

manager=
for candidate in apt-get dnf apk pacman brew; do
	have $candidate && manager=$candidate && break
done
[ -n "$manager" ] || { echo "Missing:$missing. No known package manager was found, so please install them by hand." >&2; exit 1; }

as_root=
if [ "$(id -u)" != 0 ] && [ $manager != brew ]; then
	have sudo || { echo "Missing:$missing. Install them as root with $manager, then run this again." >&2; exit 1; }
	as_root=sudo
fi

echo "Missing:$missing. Installing with ${as_root:+sudo }$manager."
[ $manager != apt-get ] || $as_root apt-get update -qq
packages=
for tool in $missing; do
	packages="$packages $(package "$tool")"
done
# shellcheck disable=SC2086 # a list of words
case $manager in
apt-get) $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages >/dev/null ;;
dnf) $as_root dnf install -y $packages ;;
apk) $as_root apk add $packages ;;
pacman) $as_root pacman -S --noconfirm --needed $packages ;;
brew) brew install $packages ;;
esac

# Debian starts a server when it is installed, and at each boot. The tests start their own.
if [ $manager = apt-get ] && [ -d /run/systemd/system ]; then
	for name in $packages; do
		case $name in
		nginx | haproxy | redis-server) $as_root systemctl disable --quiet --now "$name" ;;
		varnish) $as_root systemctl disable --quiet --now varnish varnishncsa ;;
		esac
	done
fi

for tool in $missing; do
	present "$tool" || { echo "$tool is still missing after installing$packages." >&2; exit 1; }
done
