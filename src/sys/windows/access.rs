//! Who may read and write a file, and what else it carries beside its content.
//!
//! A new file takes its access control list from its folder. It gets its model's only if that one has been set
//! apart from its own folder's, as a private file is.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::ERROR_HANDLE_EOF;
use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::*;

use super::{check, with_rights};
use crate::sys::Right;
use crate::sys::errors::if_supported;
use crate::sys::stat::{Look, Stat};

/// Whether a file is read-only, and its own access control list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Access {
    is_read_only: bool,
    /// A security descriptor that holds all its parts.
    descriptor: Option<Vec<u32>>,
}

impl Access {
    /// That of `file`.
    ///
    /// # Errors
    /// If the system cannot say.
    pub fn of(file: &File) -> io::Result<Self> {
        // No list is longer than 64 KiB.
        let (mut descriptor, mut len) = (vec![0_u32; 17 << 10], 0);
        let room = size_of_val(&descriptor[..]) as u32;
        // SAFETY: the pointers are to `descriptor`, which has that room, and to a live length.
        let result = unsafe {
            GetKernelObjectSecurity(
                file.as_raw_handle(),
                DACL_SECURITY_INFORMATION,
                descriptor.as_mut_ptr().cast(),
                room,
                &raw mut len,
            )
        };
        let is_set_apart =
            if_supported(check(result))? && (descriptor[0] >> 16) as u16 & SE_DACL_PROTECTED != 0;
        Ok(Self { descriptor: is_set_apart.then_some(descriptor), ..Self::of_stat(&file.stat()?) })
    }

    pub(crate) fn of_stat(found: &Stat) -> Self {
        Self::new(found.owner, found.group, found.mode)
    }

    pub(crate) fn new(_owner: u32, _group: u32, mode: u16) -> Self {
        Self { is_read_only: mode & 0o200 == 0, descriptor: None }
    }

    /// No more than any new file of this user's would have, either.
    #[cfg(feature = "cli")]
    pub fn for_new_file(self) -> Self {
        self.without_privilege()
    }

    /// As private as it is already.
    pub fn private(self) -> Self {
        self
    }

    pub(crate) fn for_owner_alone(self) -> Self {
        self
    }

    pub(crate) fn for_folder(&self) -> Self {
        self.clone()
    }

    pub(crate) fn owner(&self) -> u32 {
        u32::MAX
    }

    pub(crate) fn group(&self) -> u32 {
        u32::MAX
    }

    pub(crate) fn has_acl(&self) -> bool {
        false
    }

    pub(crate) fn allows(&self, _user: u32, _right: Right) -> bool {
        true
    }

    pub(crate) fn allows_everyone(&self, _right: Right) -> bool {
        true
    }

    pub(crate) fn is_shared_within(&self, _other: &Self, _right: Right) -> bool {
        true
    }

    /// For a file of darn's own, which could not be replaced if it were read-only.
    pub(crate) fn without_privilege(self) -> Self {
        Self { is_read_only: false, ..self }
    }

    pub(crate) fn give_to(&self, file: &File) -> io::Result<bool> {
        if let Some(descriptor) = &self.descriptor {
            let parts = DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION;
            let set = |file: &File| {
                // SAFETY: the descriptor is as the system wrote it, and the call only reads it.
                check(unsafe {
                    SetKernelObjectSecurity(
                        file.as_raw_handle(),
                        parts,
                        descriptor.as_ptr().cast_mut().cast(),
                    )
                })
            };
            if_supported(with_rights(file, WRITE_DAC | READ_CONTROL, set))?;
        }
        if self.is_read_only && file.stat()?.is_file() {
            if_supported(set_mode(file, 0o444))?;
        }
        Ok(true)
    }
}

/// A file's alternate data streams, each by what follows the file's name in its own.
pub(crate) struct Attributes(Vec<(OsString, Vec<u8>)>);

impl Attributes {
    pub fn of(file: &File) -> io::Result<Self> {
        const NAME: usize = std::mem::offset_of!(FILE_STREAM_INFO, StreamName);
        let mut list = vec![0_u64; 32 << 10];
        let room = size_of_val(&list[..]) as u32;
        // SAFETY: the pointer is to `list`, which has that room and is aligned for the entries.
        match check(unsafe {
            GetFileInformationByHandleEx(
                file.as_raw_handle(),
                FileStreamInfo,
                list.as_mut_ptr().cast(),
                room,
            )
        }) {
            Err(error) if error.raw_os_error() == Some(ERROR_HANDLE_EOF as i32) => {}
            listed => _ = if_supported(listed)?,
        }
        let (mut rest, mut streams): (&[u8], _) = (bytemuck::cast_slice(&list), Vec::new());
        loop {
            let [next, name_len] =
                [0, 4].map(|at| bytemuck::pod_read_unaligned::<u32>(&rest[at..at + 4]) as usize);
            let name = OsString::from_wide(bytemuck::cast_slice(&rest[NAME..][..name_len]));
            if !name.is_empty() && name != "::$DATA" {
                streams.push((name.clone(), fs::read(stream_path(file, &name)?)?));
            }
            if next == 0 {
                return Ok(Self(streams));
            }
            rest = &rest[next..];
        }
    }

    pub fn without_privilege(self) -> Self {
        self
    }

    pub fn give_to(&self, file: &File) -> io::Result<()> {
        for (name, content) in &self.0 {
            let path = stream_path(file, name)?;
            if fs::read(&path).is_ok_and(|found| found == *content) {
                continue;
            }
            match fs::write(&path, content) {
                // That is what a file system without such streams makes of the name.
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::InvalidFilename | io::ErrorKind::NotFound
                    ) => {}
                written => written?,
            }
        }
        Ok(())
    }
}

fn stream_path(file: &File, name: &OsString) -> io::Result<OsString> {
    let mut units = vec![0; 1 << 15];
    // SAFETY: the pointer is to `units`, whose length is given.
    let len = unsafe {
        GetFinalPathNameByHandleW(file.as_raw_handle(), units.as_mut_ptr(), units.len() as u32, 0)
    };
    check(len as i32)?;
    units.truncate(len as usize);
    let mut path = OsString::from_wide(&units);
    path.push(name);
    Ok(path)
}

pub(crate) fn make_ordinary(_file: &File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn set_mode(file: &File, mode: u16) -> io::Result<()> {
    let mut permissions = file.metadata()?.permissions();
    permissions.set_readonly(mode & 0o200 == 0);
    with_rights(file, FILE_WRITE_ATTRIBUTES, |file| file.set_permissions(permissions.clone()))
}
