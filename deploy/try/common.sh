# Sourced by the trials. They run in a network namespace of their own, which has loopback and nothing else,
# because slurmd and Open MPI listen on every interface that they can see.
set -euo pipefail
if [ -z "${DFP_TRIAL_ISOLATED:-}" ]; then
    DFP_TRIAL_ISOLATED=1 exec unshare --net --uts -- bash "$0" "$@"
fi
ip link set lo up
hostname localhost
deploy=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; cd /; rm -rf "$scratch"' EXIT
cd "$scratch"
run=("$deploy/../examples/frame-white-noise.toml" --samples 20000 --json --no-plot)

same_as_threads() {
    dfp run "${run[@]}" --out threads.zarr >threads.json 2>/dev/null
    cmp "$1" threads.json && echo "$2 gave the same answer as threads, bit for bit"
}
