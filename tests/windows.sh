#!/usr/bin/env bash
# Installs the Windows wheel of dist/ under Wine, and checks that a seed gives the same models there
# as the Linux wheel does here. It then runs the Python tests, which open the saved models of every
# format. Any arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "$1" >&2; exit 1; }
command -v wine > /dev/null || fail "wine is missing. On Debian, install wine and wine64."
command -v micromamba > /dev/null || fail "micromamba is missing. It fetches Python for Windows."
version=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
wheels=(dist/*-"$version"-*-win_amd64.whl dist/*-"$version"-*manylinux2014_x86_64*.whl)
for wheel in "${wheels[@]}"; do
    [ -e "$wheel" ] || fail "$wheel is missing. Run: .ci/wheels linux windows"
done

work=$PWD/target/windows
export WINEPREFIX=$work/wine WINEPATH=Z:$work/python/Library/bin WINEDEBUG=-all
# Wine 8 lacks functions that NumPy calls in the C runtime, so Python's own copy is used. Its WMI
# would crash Python's `platform` module. The rest would open windows that wait for a click.
export WINEDLLOVERRIDES="ucrtbase=n,b;wbemprox,mscoree,mshtml,winedbg.exe="
# Under Wine, Python takes pipes as its standard streams, but not files.
windows_python() { : | wine "$work/python/python.exe" "$@" 2>&1 | stdbuf --output=0 tr -d '\r'; }

if [ ! -e "$work/ready" ]; then
    rm -rf "$work"
    "${PYTHON:-python3}" -m venv "$work/linux"
    "$work/linux/bin/pip" install --quiet uv
    # With an older Python, Dask waits for a coarse clock to tick, and Wine's clock is fine-grained.
    micromamba create --yes --quiet --prefix "$work/python" --channel conda-forge --platform win-64 python=3.13
    # micromamba puts pip where Linux would, and Windows could not tell that folder from Lib.
    rm -rf "$work/python/lib"
    wine wineboot --init 2> /dev/null
    wine winecfg -v win10
    # Rust takes its random seeds from a library that Windows 10 has and Wine 8 lacks.
    library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    if [ ! -e "$library" ]; then
        cat > "$work/random.c" << 'END'
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) {
    return SystemFunction036(data, size);
}
END
        "$work/linux/bin/pip" install --quiet "$(sed -n 's/^zig=/ziglang==/p' .ci/wheels)"
        "$work/linux/bin/python" -m ziglang cc -target x86_64-windows-gnu -shared -g -fno-sanitize=all \
            -o "$library" "$work/random.c" -ladvapi32
    fi
    touch "$work/ready"
fi

install() { "$work/linux/bin/uv" pip install --quiet --python "$work/linux/bin/python" --only-binary :all: "$@"; }
# scikit-survival asks for ecos, which has no wheel for this Python, and which no test uses.
echo ecos > "$work/unwanted.txt"
install --python-platform windows --python-version 3.13 --target "$work/python/Lib/site-packages" \
    --requirements pyproject.toml --group test --excludes "$work/unwanted.txt" pip
windows_python -m pip install --quiet --no-index --force-reinstall --no-deps "${wheels[0]}"
install --reinstall-package maxstat-forest "${wheels[1]}"

"$work/linux/bin/python" tests/checksums.py > "$work/here.txt"
windows_python tests/checksums.py | diff "$work/here.txt" -
echo "All $(wc -l < "$work/here.txt") fits are the same on Windows."
# Pyright runs on Node.js, which does not start under Wine 8.
windows_python -m pytest --numprocesses 2 -k "not pyright" "$@"
