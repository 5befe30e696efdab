//! Which file system a file is on, where that changes what a call means.

use std::fs::File;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux tells some apart"))]
pub(super) enum FileSystem {
    Ext4,
    /// Another on which every write moves the ctime, and no program can set that.
    Native,
    Nfs,
    Smb,
    /// FAT and exFAT have no ctime, Windows can set that of NTFS, a FUSE server may do either, and tmpfs
    /// moves no time for a write through a map.
    Other,
}

impl FileSystem {
    #[cfg(target_os = "linux")]
    pub fn of(file: &File) -> Self {
        const XFS: u32 = 0x5846_5342;
        const BTRFS: u32 = 0x9123_683e;
        const ZFS: u32 = 0x2fc1_2fc1;
        const F2FS: u32 = 0xf2f5_2010;
        const BCACHEFS: u32 = 0xca45_1a4e;
        const JFS: u32 = 0x3153_464a;
        const OVERLAY: u32 = 0x794c_7630;
        const TMPFS: u32 = 0x0102_1994;
        match rustix::fs::fstatfs(file).map(|found| found.f_type as u32) {
            Ok(0xef53) => Self::Ext4,
            Ok(XFS | BTRFS | ZFS | F2FS | BCACHEFS | JFS | OVERLAY) => Self::Native,
            // The models of mishaps sync too often for a disk, and map nothing.
            Ok(TMPFS) if cfg!(test) => Self::Native,
            Ok(0x6969) => Self::Nfs,
            Ok(0xff53_4d42 | 0xfe53_4d42) => Self::Smb,
            _ => Self::Other,
        }
    }

    #[cfg(any(target_vendor = "apple", target_os = "freebsd"))]
    pub fn of(file: &File) -> Self {
        let Ok(found) = rustix::fs::fstatfs(file) else { return Self::Other };
        let name = found.f_fstypename.iter().map(|&unit| unit as u8).take_while(|&byte| byte != 0);
        match &name.collect::<Vec<_>>()[..] {
            b"apfs" | b"hfs" | b"ufs" | b"zfs" => Self::Native,
            b"nfs" => Self::Nfs,
            b"smbfs" => Self::Smb,
            _ => Self::Other,
        }
    }

    #[cfg(not(any(target_os = "linux", target_vendor = "apple", target_os = "freebsd")))]
    pub fn of(_: &File) -> Self {
        Self::Other
    }

    pub fn is_remote(self) -> bool {
        matches!(self, Self::Nfs | Self::Smb)
    }
}
