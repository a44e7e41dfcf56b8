#!/bin/sh
# Unpacks Debian's WordPress, PHP and MariaDB into ./root. Nothing is installed on the system, so no service starts.
set -eu
command -v apt-get >/dev/null || { echo "WordPress comes from Debian's packages, and apt-get is missing." >&2; exit 1; }
php=$(apt-cache depends php-fpm | sed -n 's/.*Depends: \(php[0-9.]*\)-fpm$/\1/p')
[ -n "$php" ] || { echo "apt knows no php-fpm: run apt-get update." >&2; exit 1; }
programs="$php-cli $php-fpm $php-common $php-mysql $php-opcache $php-xml mariadb-server-core"
# shellcheck disable=SC2086 # lists of words
{
	libraries=$(apt-get install --simulate --no-install-recommends $programs | awk '/^Inst lib/ { print $2 }')
	apt-get download -qq -o APT::Sandbox::User="$(id -un)" $programs $libraries wordpress wordpress-theme-twentytwentyone libjs-underscore
}
for package in *.deb; do
	dpkg --extract "$package" root
	rm "$package"
done

ln -s root/usr/bin/"$php" php
ln -s root/usr/sbin/php-fpm"${php#php}" php-fpm
ln -s root/usr/lib/php/2* extensions
ln -s root/usr/lib/*-linux-* libraries
cp wp-config.php faults.php root/usr/share/wordpress
