//! Real file systems on loop devices. These need root.

use crate::{STRACE, Shell};

/// Runs `script` with a file system at `m`, whose image is `img`.
fn on(system: &str, size: &str, script: &str) {
    let shell = Shell::new(1_000_000);
    if !shell.can(&format!(
        "truncate -s {size} img; mkfs.{system} img; mkdir m; unshare -m mount -o loop img m"
    )) {
        return;
    }
    shell.mounting(&format!(
        r#"mount -o loop img m
        remount() {{ umount m; mount -o loop img m; }}
        # mark FILE OFFSET: puts a text there that `place` finds in the image.
        mark() {{ printf "here-$1" | dd of=$1 bs=1 seek=$2 conv=notrunc status=none; }}
        place() {{ grep -abo -m1 "here-$1" img | cut -d: -f1; }}
        exits() {{ local code=0; "${{@:2}}" || code=$?; test $code = $1; }}
        {script}"#
    ));
}

#[test]
fn the_medium_is_read_and_not_the_cache() {
    on(
        "ext4",
        "16M",
        "mark a 409600; cp a m/f; darn protect m/f; sync -f m; cmp a m/f
        dd if=/dev/zero of=img bs=1 seek=$(place a) count=9000 conv=notrunc status=none
        darn verify --cached m/f; exits 4 darn verify m/f; darn scrub m; remount; cmp a m/f
        rm m/f*; head -c 1M /dev/urandom > b; mark b 400000; darn b -o m/s.darn; sync -f m
        flip img $(place b); darn verify --cached m/s.darn; exits 4 darn verify m/s.darn",
    );
}

/// btrfs gives a read error for a block whose checksum is wrong.
#[test]
fn an_unreadable_block_costs_only_itself_and_is_rewritten_even_if_it_is_the_last() {
    on(
        "btrfs",
        "128M",
        r#"for at in 409600 999424; do
            head -c 1000000 /dev/urandom > f$at; mark f$at $at; cp f$at m/f; darn protect -f m/f; remount
            flip img $(place f$at); exits 1 cat m/f > /dev/null
            exits 4 darn verify --cached --json m/f > found; grep -Eq '"unreadable_bytes":(4096|576),' found
            darn repair m/f; remount; cmp m/f f$at; test "$(ls m | xargs)" = 'f f.dpar'
        done"#,
    );
}

#[test]
fn a_set_mends_real_rot_and_bad_blocks_and_outlasts_a_power_cut() {
    on(
        "btrfs",
        "128M",
        "mkdir d; head -c 9M /dev/urandom > d/large; split -b 9000 a d/; mark d/large 409600; mark d/ab 4500
        cp -r d m; darn protect m/d; remount; flip img $(place d/large); flip img $(place d/ab)
        exits 4 darn verify m/d; darn scrub m; remount; diff -r -x .dpar d m/d",
    );
    on(
        "xfs",
        "300M",
        "mkdir m/d; head -c 20M /dev/urandom > m/d/large; darn protect m/d; sync -f m
        for len in 5000 1000000; do
            head -c $len a > m/d/new; sync m/d/new m/d; darn protect m/d; xfs_io -x -c shutdown m; remount
            darn verify m/d; rm m/d/new; darn repair m/d; xfs_io -x -c shutdown m; remount; cmp -n $len a m/d/new
        done",
    );
}

#[test]
fn on_a_full_disk_only_plain_rot_is_mended() {
    on(
        "ext4",
        "16M",
        "mark a 409600; cp a m/f; touch -d @1000 m/f; darn protect m/f; cp a m/g; flip m/g 409600; darn protect m/g
        exits 1 dd if=/dev/zero of=m/filler bs=1k; remount; exits 1 dd if=/dev/zero of=m/more bs=1k; remount
        flip img $(place a); darn repair m/f; remount; cmp a m/f; test $(stat -c %Y m/f) = 1000
        flip m/g 5; cp m/g edited; exits 3 darn repair m/g; cmp m/g edited; darn repair -f m/g; darn verify m/g",
    );
}

#[test]
fn replaced_parity_and_an_undo_record_outlast_a_power_cut() {
    on(
        "xfs",
        "300M",
        "cut_power() { xfs_io -x -c shutdown m; remount; }
        cp a m/f; darn protect m/f; sync -f m; darn protect --overhead 25% m/f; cut_power; darn verify m/f
        flip m/f 5; cp m/f edited; sync -f m; darn repair m/f; cut_power; cmp m/f a; darn undo m/f; cut_power; cmp m/f edited",
    );
}

#[test]
fn a_disk_is_read_whole_even_if_seeking_gives_no_length() {
    let shell = Shell::new(1 << 20);
    if shell.can(STRACE) && shell.can("disk=$(losetup -f --show a); losetup -d $disk") {
        shell.ok("disk=$(losetup -f --show a); trap 'losetup -d $disk' EXIT
            strace -o /dev/null -e inject=lseek:retval=0 darn $disk -o s.darn; darn -dc s.darn | cmp - a
            test $(stat -c %a s.darn | cut -c3) = 0; darn s.darn -o $disk || test $? = 2; cmp a $disk");
    }
}

#[test]
fn the_medium_is_read_where_direct_reads_come_from_the_cache() {
    on(
        "ext4",
        "16M",
        "umount m; mount -o loop,data=journal img m
        mark a 409600; cp a m/f; darn protect m/f; umount m; mount -o loop,data=journal img m; cmp a m/f
        for at in $(grep -abo here-a img | cut -d: -f1); do flip img $at; done
        darn verify --cached m/f; exits 4 darn verify m/f",
    );
}

/// With inodes of 128 bytes, ext4 keeps whole seconds.
#[test]
fn a_save_within_the_same_second_is_not_reverted() {
    on(
        "ext4 -I 128",
        "16M",
        "mkdir m/set; for subject in m/f m/set; do
            file=${subject/set/set/f}; cp a $file; darn protect $subject; printf new | dd of=$file conv=notrunc status=none
            darn scrub $subject || true; test $(head -c3 $file) = new
        done",
    );
}

#[test]
fn a_file_that_has_rotted_past_the_limit_can_be_given_up() {
    on(
        "ext4",
        "16M",
        "mkdir m/set; mark a 4096; cp a m/set; darn protect m/set; umount m
        dd if=/dev/zero of=img bs=1024 seek=$(($(place a) / 1024)) count=500 conv=notrunc status=none; mount -o loop img m
        exits 1 darn scrub m; darn protect -f m/set --only a; darn scrub m",
    );
}
