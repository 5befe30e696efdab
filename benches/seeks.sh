#!/usr/bin/env bash
# Works out what protect and verify would take on a hard disk, into bench-data/seeks.csv. The disk moves 200 MB/s,
# and takes 10 ms for each read or write that does not start where the one before ended.
#
# The offsets are those of the real calls, on files that are not cached. strace cannot see into io_uring, so that is
# denied, and darn makes the same requests one by one.
#
# It needs strace, GNU time and 15 GiB in DISK (default /var/tmp). DARN names a binary to use. Arguments choose
# subjects, and then the result is only printed.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
result=$PWD/bench-data/seeks.csv
[ -n "${DARN:-}" ] || cargo build --release
darn=$(realpath "${DARN:-target/release/darn}")
work=$(mktemp -d -p "${DISK:-/var/tmp}")
trap 'rm -r "$work"' EXIT
cd "$work"

# model SUBJECT COMMAND
model() {
    rm -f trace.*
    sync
    find disk -type f -exec dd if={} iflag=nocache count=0 status=none \;
    strace -ff --seccomp-bpf -ttt -y -s0 -o trace -e inject=io_uring_setup:error=ENOSYS \
        -e trace=io_uring_setup,pread64,preadv,pwrite64,pwritev,read,readv,write,writev \
        /usr/bin/time -f %M -o peak "$darn" -q "$2" "disk/$1"
    sort -s -n trace.* | awk -v row="$1,$2" -v peak="$(cat peak)" \
        -v pass="$(find disk -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f", sum }')" '
        match($0, /<[^>]*\/disk\/[^>]*>/) && $NF > 0 {
            file = substr($0, RSTART, RLENGTH)
            offset = $2 ~ /^p/ ? $(NF - 2) + 0 : position[file]
            if ($2 !~ /^p/) position[file] += $NF
            seeks += file != last || offset != end
            bytes += $NF; last = file; end = offset + $NF
        }
        END {
            if (bytes < 0.95 * pass) exit 1
            printf "%s,%.2f,%d,%.2f,%d\n", row, bytes / pass, seeks, (bytes + seeks * 2e6) / pass, peak / 1024
        }'
}

table() {
    echo 'subject,command,bytes_over_one_pass,seeks,time_over_one_pass,peak_mib'
    head -c 64M /dev/urandom >part
    for subject in "$@"; do
        mkdir disk
        case $subject in
        file-4G) for _ in {1..64}; do cat part; done >"disk/$subject" ;;
        set-of-64x64M) mkdir "disk/$subject" && for n in {10..73}; do cp part "disk/$subject/$n"; done ;;
        sparse-100G) truncate -s 100G "disk/$subject" ;;
        esac
        model "$subject" protect
        model "$subject" verify
        rm -r disk
    done
}

if [ $# != 0 ]; then table "$@"; else table file-4G set-of-64x64M sparse-100G | tee "$result"; fi
