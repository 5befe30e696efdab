//! The commands that look after files and folders. They parse and print: [`darn::care`] decides.

pub mod info;
pub mod protect;
pub mod repair;
pub mod scrub;
pub mod undo;
pub mod verify;

mod advice;
mod file;
mod groups;
mod join;
mod set;
mod tree;
