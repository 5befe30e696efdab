#!/usr/bin/env bash
# Times darn on 4 GiB that is not cached, into bench-data/cold.csv. Each round also reads the same files with cat and
# with direct I/O, and a ratio is to the faster of those.
#
# It needs 10 GiB in DISK (default /var/tmp). DARN names a binary to use, and ROUNDS their number.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
result=$PWD/bench-data/cold.csv
[ -n "${DARN:-}" ] || cargo build --release
darn=$(realpath "${DARN:-target/release/darn}")
work=$(mktemp -d -p "${DISK:-/var/tmp}")
trap 'rm -r "$work"' EXIT
cd "$work"
head -c 1G /dev/urandom >part
cat part part part part >in
rm part
"$darn" -q in

# cold COMMAND...: prints its microseconds.
cold() {
    sync
    for file in in*; do dd if="$file" iflag=nocache count=0 status=none; done
    local start=${EPOCHREALTIME/[.,]/}
    "$@" >/dev/null
    echo $((${EPOCHREALTIME/[.,]/} - start))
}

reading() {
    local cached direct
    cached=$(cold cat "$1")
    direct=$(cold dd if="$1" iflag=direct bs=4M status=none)
    echo $((cached < direct ? cached : direct))
}

# row NAME THEIRS ARGUMENTS...
row() {
    local ours
    ours=$(cold "$darn" -q "${@:3}")
    awk "BEGIN { print $ours / $2, $2 / 1e6 }" >>"times.$1"
}

for _ in $(seq "${ROUNDS:-11}"); do
    rm -f in.dpar
    data=$(reading in)
    row encode "$data" encode -c in
    row protect "$data" protect in
    row verify-file $((data + $(reading in.dpar))) verify in
    stream=$(reading in.darn)
    row decode "$stream" decode -c in.darn
    row verify-stream "$stream" verify in.darn
done
"$darn" -dc in.darn | cmp - in

spread() { sort -g | awk '{ v[NR] = $1 } END { printf "%.2f,%.2f,%.2f", v[int((NR + 1) / 2)], v[1], v[NR] }'; }
{
    echo 'work,ratio,least,most,reading_seconds,least_seconds,most_seconds'
    for times in times.*; do
        echo "${times#*.},$(cut -d' ' -f1 "$times" | spread),$(cut -d' ' -f2 "$times" | spread)"
    done
} | tee "$result"
