#!/usr/bin/env bash
# Builds the release binaries and the peer, and measures them: `bench/run.sh [SCENARIO...]`.
# It needs Linux, Rust, Node and openssl, and talks only to itself once it is built.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath --canonicalize-missing "${CARGO_TARGET_DIR:-target}")
stage=$target/bench
mkdir -p "$stage"

# These six alone, so that the dependencies have the features that are deployed.
jobs=(api callback install refresh relay webhook)
cargo build --locked --release "${jobs[@]/#/--package=shoplatch-}"
cargo build --locked --profile harness --package shoplatch-bench
for job in "${jobs[@]}"; do
  ln -sf "$target/release/shoplatch-$job" "$stage/$job"
done

[[ -d node_modules/@aws-sdk/client-dynamodb ]] || npm ci --no-audit
# The packages' ES modules, since only those can be cut down to what is used.
for script in peer reads; do
  node_modules/.bin/esbuild "bench/$script.ts" --outfile="$stage/$script.cjs" --log-level=warning \
    --bundle --minify --platform=node --main-fields=module,main
done
ln -sf "$(node --print process.execPath)" "$stage/node"

# RSA of 2,048 bits, as AWS's endpoints have.
certificate() {
  local name=$1
  shift
  openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj "/CN=$name" \
    -keyout "$stage/$name.key" -out "$stage/$name.pem" "$@" 2>"$stage/openssl.log" ||
    { cat "$stage/openssl.log" >&2 && return 1; }
}
certificate root
certificate localhost -CA "$stage/root.pem" -CAkey "$stage/root.key" \
  -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE

exec "$target/harness/shoplatch-bench" "$stage" "$@"
