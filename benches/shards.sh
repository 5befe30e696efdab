#!/usr/bin/env bash
# Times 4+2 shards of 1 GiB beside zfec and cp, into bench-data/shards.csv, and their kernel beside ISA-L, into
# bench-data/shards-kernel.csv. Every output is a file, and every input is in the cache. Decoding lacks shards 1 and 2.
#
# It needs zfec and zunfec (`pip install zfec`), GNU time, 5 GiB in WORK (default /var/tmp), and for the kernel what
# benches/peers links. DARN and PEERS name binaries to use.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
results=$PWD/bench-data
[ -n "${DARN:-}" ] || cargo build --release
[ -n "${PEERS:-}" ] || cargo build --release --manifest-path benches/peers/Cargo.toml --target-dir target
darn=$(realpath "${DARN:-target/release/darn}")
"${PEERS:-target/release/darn-peers}" shards | tee "$results/shards-kernel.csv"
work=$(mktemp -d -p "${WORK:-/var/tmp}")
trap 'rm -r "$work"' EXIT
cd "$work"
head -c 1G /dev/urandom >in
sync in

# measure RUNS NAME OUTPUTS COMMAND...: runs it several times in a row, each time without the files that match OUTPUTS.
measure() {
    for _ in $(seq "$1"); do
        find . -name "$3" -delete
        /usr/bin/time -f '%e %M' -a -o "times.$2" "${@:4}" >/dev/null
    done
}

measure 9 cp out cp --reflink=never in out
rm out
measure 9 darn-encode 'in.darn.*' "$darn" encode --shards 4+2 in
rm in.darn.[12]
measure 9 darn-decode out "$darn" decode -q --join in.darn.[3-6] -o out
cmp in out
rm out in.darn.*
measure 3 zfec-encode 'in.*.fec' zfec -q -k 4 -m 6 in
rm in.[01]_6.fec
measure 3 zfec-decode out zunfec -o out in.[2-5]_6.fec
cmp in out

# The best run counts. A virtual machine hands free memory back to its host, and a first run waits to get it again.
least() { cut -d' ' -f"$2" "times.$1" | sort -g | sed -n 1p; }
{
    echo 'work,darn_seconds,zfec_seconds,cp_seconds,zfec_over_darn,darn_over_cp,darn_peak_mib'
    for job in encode decode; do
        echo "$job $(least "darn-$job" 1) $(least "zfec-$job" 1) $(least cp 1) $(least "darn-$job" 2)" |
            awk '{ printf "%s,%s,%s,%s,%.1f,%.1f,%d\n", $1, $2, $3, $4, $3 / $2, $2 / $4, $5 / 1024 }'
    done
} | tee "$results/shards.csv"
