#!/usr/bin/env bash
# Run the kernel tests and a closed loop on 64-bit ARM under QEMU. Needs x86-64 Debian 12; installs only into $1.
set -euo pipefail
work=${1:?usage: arm64.sh ABSOLUTE_FOLDER}
checkout=$(cd "$(dirname "$0")/.." && pwd)

unpack() {
    local arch=$1 state=$work/apt-$1
    shift
    mkdir -p "$state"/{lists,archives}/partial "$state/conf"
    : >"$state/status"
    printf '#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n' >"$state/conf/quiet"
    local apt=(apt-get -qq -c "$state/conf/quiet" -o "APT::Architecture=$arch" -o "APT::Architectures::=$arch"
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state" -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" --download-only --no-install-recommends -y install "$@"
    find "$state/archives" -name '*.deb' -exec dpkg-deb --extract {} "$work/$arch" \;
}

if [ ! -x "$work/python" ]; then
    unpack amd64 qemu-user-static
    unpack arm64 python3.11 libstdc++6
    install=(python3 -m pip install -q --target "$work/site")
    "${install[@]}" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        'numba==0.68.*' scipy matplotlib pydantic rich pytest pytest-timeout hypothesis mpmath
    "${install[@]}" --no-deps filterpy padasip
    ln -sfn "$checkout" "$work/site/phloop"
    printf '#!/bin/sh\nexec "%s" -cpu cortex-a72 -L "%s" "%s" "$@"\n' \
        "$work/amd64/usr/bin/qemu-aarch64-static" "$work/arm64" "$work/arm64/usr/bin/python3.11" >"$work/python"
    chmod +x "$work/python"
fi

export PYTHONHOME=$work/arm64/usr PYTHONPATH=$work/site PHLOOP_CACHE_DIR=$work/cache
cd "$checkout"
"$work/python" -c 'import platform; print("machine:", platform.machine())'
# PHREEQC has no ARM build here, and an emulated Python cannot start another.
"$work/python" -m pytest -q --timeout 3000 -k 'not phreeqc' --ignore tests/kernels/test_cache.py tests/kernels
"$work/python" -m phloop.cli sim demo --json
