#!/usr/bin/env bash
# Installs the committed project each way that a user might, outside the checkout, and runs the
# README's example and every estimator. Then runs the Python tests on the oldest dependencies that it declares.
# Set OLDEST_PYTHON to a Python 3.10 for that last part.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$work/target}"

example() { sed -n "/^\`\`\`$1\$/,/^\`\`\`\$/p" "$root/$2" | grep -v '^```'; }

git clone --quiet "$root" "$work/source"
cd "$work/source"
"$root/.venv/bin/maturin" build --release --locked --quiet --out "$work/dist"
"$root/.venv/bin/maturin" sdist --out "$work/dist"
cargo package --locked --quiet
cd "$work"

for source in dist/*.whl dist/*.tar.gz "git+file://$work/source"; do
    "${PYTHON:-python3}" -m venv --clear env
    env/bin/pip install --quiet "$source"
    env/bin/python source/examples/estimators.py | grep "out of bag  "
    env/bin/pip install --quiet pandas
    example python README.md | env/bin/python
    echo "ok: $source"
done

tar -xf "$CARGO_TARGET_DIR"/package/maxstat-forest-*.crate
cargo new --quiet --vcs none user
cargo add --quiet --manifest-path user/Cargo.toml --path maxstat-forest-*
example rust README.md > user/src/main.rs
cargo run --quiet --manifest-path user/Cargo.toml
cargo test --quiet --doc --features ndarray --manifest-path maxstat-forest-*/Cargo.toml
echo "ok: the packaged crate"

"${OLDEST_PYTHON:-${PYTHON:-python3}}" -m venv --clear env
grep -E '^(dependencies|dask|onnx|plot) =' source/pyproject.toml | grep -oE '[a-z-]+>=[0-9.]+' | sed 's/>=/==/' > oldest.txt
# The manual promises that exported models run on this version.
echo onnxruntime==1.21.0 >> oldest.txt
env/bin/pip install --quiet "pip>=25.1"
env/bin/pip install --quiet --only-binary :all: dist/*.whl --requirement oldest.txt --group source/pyproject.toml:test
# Old libraries warn about each other, so only our own warning stays an error.
(cd source && ../env/bin/python -m pytest --quiet --numprocesses 2 -W default -W error::maxstat_forest.DataWarning \
    --deselect tests/python/test_package.py)
echo "ok: $(xargs < oldest.txt)"
