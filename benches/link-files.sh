#!/usr/bin/env bash
# Measures 10,000 files of 10 kB beside one file of 500 MB, at --rate 1Gbit through 3% loss, into
# bench-data/link-files.csv. A time runs from the start of `send` until `recv --into` has logged the last file.
#
# It runs in a network of its own, so it needs root. It also needs nftables, iproute2, jq, 2 GiB in /dev/shm and 1 GiB
# on the disk that holds TMPDIR. DARN names a binary to use.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
[ -n "${DARN:-}" ] || cargo build --release
DARN=$(realpath "${DARN:-target/release/darn}")
[ "${1:-}" = inside ] || DARN=$DARN exec unshare -n bash benches/link-files.sh inside
result=$PWD/bench-data/link-files.csv
memory=$(mktemp -d -p /dev/shm)
disk=$(mktemp -d)
trap 'rm -r "$memory" "$disk"' EXIT
cd "$memory"
# With one segment to a packet, the filter sees each datagram by itself.
ip link set lo up mtu 1500 gso_max_segs 1
nft 'add table inet t; add chain inet t c { type filter hook input priority 0; }'
nft 'add rule inet t c udp dport 9000 numgen random mod 100 < 3 drop'
head -c 500MB /dev/urandom >long
mkdir many
head -c 100MB long | split -b 10kB -a 4 - many/

# try INPUT FILES FOLDER: prints the seconds, the Mbit/s of data, the share lost and the receiver's peak MiB. It fails
# unless every file is exact.
try() {
    sync -f "$3"
    mkfifo log
    timeout 60 "$DARN" recv 127.0.0.1:9000 --into "$3/in" --json -v >log 2>/dev/null &
    local receiver=$!
    exec 3<log
    # The receiver makes its memory ready.
    sleep 1
    local start=$EPOCHREALTIME
    "$DARN" send 127.0.0.1:9000 "$1" --rate 1Gbit &
    head -n $(($2 + 1)) <&3 >lines
    local end=$EPOCHREALTIME peak
    peak=$(awk '/VmHWM/ { print $2 }' "/proc/$(pgrep -P $receiver)/status")
    kill $receiver
    wait
    diff -r "$1" "$3/in/$1" >&2
    jq -rs --argjson start "$start" --argjson stop "$end" --argjson peak "$peak" \
        '($stop - $start) as $time | (map(.bytes) | add) as $bytes | .[] | select(.status == "ended")
        | [$time, $bytes * 8e-6 / $time, .lost_datagrams / (.datagrams + .lost_datagrams), $peak / 1024]
        | map(. * 1000 | round / 1000) | join(",")' lines
    rm -r log "$3/in"
}

{
    echo 'file_system,files,seconds,data_mbit,share_lost,recv_peak_mib'
    for folder in "$memory" "$disk"; do
        for _ in 1 2 3; do
            for input in 'long 1' 'many 10000'; do
                read -r name files <<<"$input"
                figures=$(try "$name" "$files" "$folder")
                echo "$(findmnt -no FSTYPE -T "$folder" | tail -1),$files,$figures"
            done
        done
    done
} | tee "$result"
