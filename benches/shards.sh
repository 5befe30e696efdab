#!/usr/bin/env bash
# Times 4+2 shards of 1 GiB beside zfec and cp, into bench-data/shards.csv, and their kernel beside ISA-L, into
# bench-data/shards-kernel.csv. Every output is a file, and every input is in the cache. Decoding lacks shards 1 and 2.
#
# It needs zfec and zunfec (`pip install zfec`), GNU time, 7 GiB in WORK (default /var/tmp), and for the kernel what
# benches/peers links. DARN and PEERS name binaries to use, and ROUNDS their number.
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

# measure NAME COMMAND...
measure() {
    sync -f .
    /usr/bin/time -f '%e %M' -a -o "times.$1" "${@:2}" >/dev/null
}

for _ in $(seq "${ROUNDS:-5}"); do
    measure cp cp --reflink=never in out
    rm out
    measure darn-encode "$darn" encode --shards 4+2 in
    measure darn-decode "$darn" decode -q --join in.darn.[3-6] -o out
    cmp in out
    rm out in.darn.*
    measure zfec-encode zfec -q -k 4 -m 6 in
    measure zfec-decode zunfec -o out in.[2-5]_6.fec
    cmp in out
    rm out in.*.fec
done

median() { cut -d' ' -f"$2" "times.$1" | sort -g | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'; }
{
    echo 'work,darn_seconds,zfec_seconds,cp_seconds,zfec_over_darn,darn_over_cp,darn_peak_mib'
    for job in encode decode; do
        echo "$job $(median "darn-$job" 1) $(median "zfec-$job" 1) $(median cp 1) $(median "darn-$job" 2)" |
            awk '{ printf "%s,%s,%s,%s,%.1f,%.1f,%d\n", $1, $2, $3, $4, $3 / $2, $2 / $4, $5 / 1024 }'
    done
} | tee "$results/shards.csv"
