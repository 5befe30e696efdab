//! POSIX access control lists, as Linux keeps them in an extended attribute.

use std::fs::File;
use std::io;

use xattr::FileExt;

use crate::sys::errors::{if_supported, is_unsupported};

pub(super) const ATTRIBUTE: &str = "system.posix_acl_access";

const VERSION: u32 = 2;

const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHERS: u16 = 0x20;

/// The order of the fields is the order in which the kernel wants the entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    tag: u16,
    id: u32,
    rights: u16,
}

/// Whom some rights are granted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Party {
    User(u32),
    Group(u32),
    Others,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Acl(Vec<Entry>);

impl Acl {
    /// The list of `file`, if it has more than its mode.
    pub fn of(file: &File) -> io::Result<Option<Self>> {
        let bytes = match cfg!(target_os = "linux").then(|| file.get_xattr(ATTRIBUTE)) {
            Some(Err(error)) if !is_unsupported(&error) => return Err(error),
            Some(Ok(Some(bytes))) => bytes,
            _ => return Ok(None),
        };
        let entries = bytes.get(4..).unwrap_or_default().as_chunks().0.iter();
        let entry = |&[t0, t1, r0, r1, id @ ..]: &[u8; 8]| Entry {
            tag: u16::from_le_bytes([t0, t1]),
            rights: u16::from_le_bytes([r0, r1]),
            id: u32::from_le_bytes(id),
        };
        Ok(Some(Self(entries.map(entry).collect())))
    }

    /// Removes the list that a new file inherits from its folder.
    pub fn remove_from(file: &File) -> io::Result<()> {
        Self::of(file)?.map_or(Ok(()), |_| file.remove_xattr(ATTRIBUTE))
    }

    /// Returns whether the file system took it.
    pub fn give_to(&self, file: &File) -> io::Result<bool> {
        let mut bytes = VERSION.to_le_bytes().to_vec();
        for Entry { tag, id, rights } in &self.0 {
            bytes.extend([tag.to_le_bytes(), rights.to_le_bytes()].as_flattened());
            bytes.extend(id.to_le_bytes());
        }
        if_supported(file.set_xattr(ATTRIBUTE, &bytes))
    }

    /// For a file with another owner: the one it had keeps its rights by name.
    pub fn name_owner(&mut self, user: u32) {
        self.add(Entry { tag: USER, id: user, rights: self.least(&[OWNER]) });
    }

    /// For a file with another group: the one it had keeps its rights by name, and the new one,
    /// whose members may be anyone, gets the least.
    pub fn name_group(&mut self, group: u32) {
        let least = self.least(&[OWNING_GROUP, GROUP, MASK, OTHERS]);
        self.add(Entry { tag: GROUP, id: group, rights: self.least(&[OWNING_GROUP]) });
        self.0.iter_mut().filter(|entry| entry.tag == OWNING_GROUP).for_each(|e| e.rights = least);
    }

    /// The rights that everyone but the owner has.
    pub fn common_rights(&self) -> u32 {
        self.least(&[USER, OWNING_GROUP, GROUP, MASK, OTHERS]).into()
    }

    /// The effective rights of everyone but the owner, for a file of this `group`.
    pub fn grants(&self, group: u32) -> Vec<(Party, u16)> {
        let mask = self.least(&[MASK]);
        let grant = |entry: &Entry| match entry.tag {
            USER => Some((Party::User(entry.id), entry.rights & mask)),
            OWNING_GROUP => Some((Party::Group(group), entry.rights & mask)),
            GROUP => Some((Party::Group(entry.id), entry.rights & mask)),
            OTHERS => Some((Party::Others, entry.rights)),
            _ => None,
        };
        self.0.iter().filter_map(grant).collect()
    }

    fn least(&self, tags: &[u16]) -> u16 {
        let entries = self.0.iter().filter(|entry| tags.contains(&entry.tag));
        entries.fold(0o7, |rights, entry| rights & entry.rights)
    }

    fn add(&mut self, new: Entry) {
        self.0.retain(|entry| (entry.tag, entry.id) != (new.tag, new.id));
        self.0.push(new);
        self.0.sort_unstable();
    }
}
