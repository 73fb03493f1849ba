#!/usr/bin/env bash
# Runs the Rust tests for 64-bit ARM under qemu. They include opening the saved models of every format.
# It then checks that a seed gives the same models and predictions there as on this processor.
# It needs micromamba, and Debian's qemu-user and gcc-aarch64-linux-gnu.
set -euo pipefail
cd "$(dirname "$0")/.."

for program in micromamba qemu-aarch64 aarch64-linux-gnu-gcc; do
    command -v $program > /dev/null || { echo "$program is missing; see the top of $0" >&2; exit 1; }
done
target=aarch64-unknown-linux-gnu
version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
work=$PWD/target/arm
[ -x "$work/rust/bin/cargo" ] || micromamba create --yes --quiet --prefix "$work/rust" --channel conda-forge \
    "rust=$version" "rust-std-$target=$version"

checksums() { CHECKSUMS="$work/$1.txt" cargo test --locked --features ndarray --test release "${@:2}" -- --ignored; }
checksums here

export PATH="$work/rust/bin:$PATH" CARGO_TARGET_DIR=$work FUZZ_CASES=${FUZZ_CASES:-50}
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
cargo test --locked --features ndarray --target $target --lib --test '*'
checksums there --target $target
diff "$work/here.txt" "$work/there.txt"
echo "The tests pass on ARM, and all $(wc -l < "$work/there.txt") fits are the same there."
