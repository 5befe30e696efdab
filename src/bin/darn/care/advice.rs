//! The commands that darn advises. Each acts on just the file or folder that it is about.

use std::path::Path;

use crate::common::Common;
use crate::units;

/// What a command is to act on, as it is typed.
pub struct Operand(String);

/// Two cases that darn cannot tell apart, each with the command that settles it.
pub struct Choices([(&'static str, String); 2]);

impl Operand {
    pub fn of(path: &Path, common: &Common) -> Self {
        let parity =
            common.parity.as_deref().map(|parity| format!(" --parity {}", units::quoted(parity)));
        Self(units::quoted(path) + &parity.unwrap_or_default())
    }

    /// Just `part` of this set, which is all of it if that is empty.
    pub fn only(&self, part: &Path) -> Self {
        if part.as_os_str().is_empty() {
            return Self(self.0.clone());
        }
        Self(format!("{} --only {}", self.0, units::quoted(part)))
    }

    /// The whole command, where `words` are its name and flags.
    pub fn command(&self, words: &str) -> String {
        format!("darn {words} {}", self.0)
    }

    /// How to get back the content from before it was protected anew.
    pub fn way_back(&self) -> String {
        format!(
            "`{}` and then `{}` give the old content",
            self.command("undo"),
            self.command("repair -f")
        )
    }

    /// For content that differs. Force is for the case that goes against its mtime.
    pub fn damage_or_edit(&self, has_new_time: bool) -> Choices {
        if has_new_time {
            self.either("repair -f", "protect")
        } else {
            self.either("repair", "protect -f")
        }
    }

    /// For a file that has its mtime and is nothing like what was protected, so that both cases take force.
    pub fn damage_or_edit_by_force(&self) -> Choices {
        self.either("repair -f", "protect -f")
    }

    fn either(&self, repair: &str, protect: &str) -> Choices {
        Choices([
            ("if it is damage", self.command(repair)),
            ("if it is an edit", self.command(protect)),
        ])
    }
}

impl Choices {
    pub fn new(first: (&'static str, String), second: (&'static str, String)) -> Self {
        Self([first, second])
    }

    pub fn commands(&self) -> [&str; 2] {
        self.0.each_ref().map(|(_, command)| command.as_str())
    }
}

/// The lines that follow a message.
pub fn lines(choices: Option<&Choices>) -> String {
    choices
        .iter()
        .flat_map(|choices| &choices.0)
        .map(|(case, command)| format!("\n  {case}: {command}"))
        .collect()
}
