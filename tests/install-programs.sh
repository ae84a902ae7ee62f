#!/usr/bin/env bash
# Install the programs that some tests drive. Where that cannot be done, say what will be skipped; in CI, fail.
set -u
PATH="$PATH:/usr/sbin"

have() { for name; do command -v "$name" >/dev/null && return; done; }
missing() {
    have chromium chromium-browser google-chrome || echo chromium
    have mbpoll || echo mbpoll
    have mosquitto || echo mosquitto
    have openssl || echo openssl
    [ "${CI:-}" != true ] || have systemd-analyze || echo systemd # too much to put on someone's own machine
}

as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo -n "${as_root[@]}")
if [ -n "$(missing)" ] && have apt-get && "${as_root[@]}" true 2>/dev/null; then
    "${as_root[@]}" apt-get update -qq
    for package in $(missing); do
        echo "Installing $package for the tests"
        "${as_root[@]}" apt-get install -qq -y --no-install-recommends "$package" >/dev/null
    done
fi

for package in $(missing); do
    echo "$package is missing and could not be installed: the tests that need it cannot run" >&2
done
[ -z "$(missing)" ] || [ "${CI:-}" != true ]
