//! Sends files with their names.
//!
//! One file goes as a plain stream, which any receiver takes, and notes carry its name. Anything else goes as a run,
//! whose blocks span the files: so short files share their parity, and survive what a long one would.

use std::path::{Path, PathBuf};

use super::members::Members;
use super::packer::Packer;
use super::plan::Plan;
use super::wire::Socket;
use super::{Identity, Sender, Sent};
use crate::format::run::{Record, Role};
use crate::io::medium::Purpose;
use crate::sys::crew::lock;
use crate::{Error, Input};

impl Sender {
    /// Sends files, and folders with all that is in them, for [`Receiver::receive_into`](crate::link::Receiver::receive_into).
    /// Each keeps its last name and its time of modification. Of `folder/.` only the content is sent. Nothing is
    /// flushed, since files do not come slowly.
    ///
    /// What cannot be read, and what is neither a file nor a folder, is counted and given to
    /// [`notify`](Self::notify), and the rest is sent. Symbolic links are followed only in `paths` themselves.
    ///
    /// # Errors
    /// As for [`send`](crate::link::send), and [`Error::Options`] if two files would have one name.
    pub fn send_files(&self, paths: &[impl AsRef<Path>]) -> Result<Sent, Error> {
        let mut sender = self.clone();
        sender.options.flush = None;
        let (socket, plan) = sender.open()?;
        sender.send_files_over(
            socket,
            plan,
            paths.iter().map(|path| path.as_ref().into()).collect(),
        )
    }

    pub(in crate::link) fn send_files_over(
        &self,
        socket: Box<dyn Socket>,
        plan: Plan,
        paths: Vec<PathBuf>,
    ) -> Result<Sent, Error> {
        let members = Members::of(paths, &self.controls())?;
        let Members { failed, skipped, .. } = members;
        let sent = if members.list.is_empty() {
            Sent::default()
        } else if members.is_one_file() {
            self.send_one_file(socket, plan, members)?
        } else {
            self.send_run(socket, plan, members)?
        };
        Ok(Sent { failed_files: sent.failed_files + failed, skipped_files: skipped, ..sent })
    }

    fn send_one_file(
        &self,
        socket: Box<dyn Socket>,
        plan: Plan,
        mut members: Members,
    ) -> Result<Sent, Error> {
        let (file, found) = members.open(0).map_err(Error::Read)?;
        let record = Record {
            role: Role::File,
            number: 0,
            members: 1,
            len: found.size(),
            modified: found.modified,
            name: members.list[0].name.clone(),
        };
        let source = Input::from(file).open(&self.options, Purpose::Protect)?;
        let total = source.remaining().unwrap_or(record.len);
        let sent =
            self.send_over(socket, plan, Identity::new().named(&record), source, Some(total))?;
        Ok(Sent { files: u64::from(!sent.stopped), ..sent })
    }

    fn send_run(
        &self,
        socket: Box<dyn Socket>,
        plan: Plan,
        members: Members,
    ) -> Result<Sent, Error> {
        let identity = Identity { is_run: true, ..Identity::new() };
        let packer = Packer::new(identity.stream, members, self.controls());
        // From this record a receiver learns how many files it has lost, even if none of the data comes.
        let identity = identity.named(&packer.record(Role::Preview, 0));
        let packed = packer.packed();
        let total = packer.expected_len();
        let source = Input::reader(packer).open(&self.options, Purpose::Protect)?;
        let sent = self.send_over(socket, plan, identity, source, Some(total))?;
        let packed = lock(&packed);
        let files = packed.ends.partition_point(|&end| end <= sent.data_bytes) as u64;
        Ok(Sent { files, failed_files: packed.failed, ..sent })
    }
}
