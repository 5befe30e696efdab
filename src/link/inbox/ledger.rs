//! Accounts for every member of a run, so that one which is lost whole is reported, and by name where possible.
//!
//! A run lists its members before their content and again after it. A lost member is named at once if the first list
//! came. Otherwise it is reported by its number, and named when the second list comes.
//!
//! Invariant: each member before `next` has been admitted or reported as lost, and only once.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::store::{FileId, Store};
use crate::format::run::Record;
use crate::link::{Cause, Event};

/// The most memory for the names of members that have yet to come, and what each takes beyond its bytes.
const MAX_NAMES_COST: usize = 6 << 20;
const NAME_COST: usize = 64;

/// The most stretches of lost members that wait for their names.
const MAX_UNNAMED: usize = 1 << 16;

/// How far a run had come when its sender fell silent.
#[derive(Clone, Copy)]
pub(super) struct Bookmark {
    next: u32,
    /// Whether all the members from `next` on were then reported as lost.
    is_rest_reported: bool,
}

pub(super) struct Ledger {
    stream: u32,
    store: Store,
    members: Option<u32>,
    next: u32,
    is_rest_reported: bool,
    /// The names of members from `next` on.
    names: BTreeMap<u32, Vec<u8>>,
    names_cost: usize,
    /// Lost members that have been reported without their names, in rising order.
    unnamed: VecDeque<(Range<u32>, Cause)>,
}

impl Ledger {
    pub fn new(stream: u32, store: Store, resumed: Option<Bookmark>) -> Self {
        Self {
            stream,
            store,
            members: None,
            next: resumed.map_or(0, |bookmark| bookmark.next),
            is_rest_reported: resumed.is_some_and(|bookmark| bookmark.is_rest_reported),
            names: BTreeMap::new(),
            names_cost: 0,
            unnamed: VecDeque::new(),
        }
    }

    /// Takes an entry of the first list.
    pub fn preview(&mut self, record: Record) {
        self.members.get_or_insert(record.members);
        let cost = record.name.len() + NAME_COST;
        let is_wanted = record.number >= self.next && !self.names.contains_key(&record.number);
        if is_wanted && self.names_cost + cost <= MAX_NAMES_COST {
            self.names_cost += cost;
            self.names.insert(record.number, record.name);
        }
    }

    /// The member that `record` begins, unless that has been accounted for. Those that it skips are lost.
    pub fn admit(&mut self, record: Record) -> Option<FileId> {
        self.members.get_or_insert(record.members);
        if record.number < self.next {
            return None;
        }
        self.lose_up_to(record.number, &Cause::Damaged);
        self.take_name(record.number);
        self.next = record.number + 1;
        if self.is_rest_reported {
            self.store.report_counted(None, -1);
        }
        Some(self.id(record.number, record.name))
    }

    /// Takes an entry of the second list, which shows that the member has been sent.
    pub fn recap(&mut self, record: Record) {
        let number = record.number;
        if number >= self.next {
            if let Some(id) = self.admit(record) {
                self.store.report(id.lost(Cause::Damaged));
            }
            return;
        }
        while self.unnamed.pop_front_if(|(numbers, _)| numbers.end <= number).is_some() {}
        if let Some((numbers, cause)) = self.unnamed.front_mut()
            && numbers.contains(&number)
        {
            numbers.start = number + 1;
            let cause = cause.clone();
            self.store.report_counted(Some(self.id(number, record.name).lost(cause)), 0);
        }
    }

    /// Reports the members that have not come as lost.
    pub fn close(&mut self, cause: &Cause) -> Bookmark {
        let next = self.next;
        match self.members {
            Some(members) => self.lose_up_to(members, cause),
            None if self.is_rest_reported => {}
            None => self.report_unnamed(None, cause),
        }
        Bookmark { next, is_rest_reported: self.is_rest_reported || self.members.is_some() }
    }

    fn lose_up_to(&mut self, end: u32, cause: &Cause) {
        while self.next < end {
            let first_named = self.names.first_key_value().map_or(end, |(number, _)| *number);
            let start = self.next;
            match self.take_name(start) {
                Some(name) => {
                    self.next += 1;
                    if !self.is_rest_reported {
                        self.store.report(self.id(start, name).lost(cause.clone()));
                    }
                }
                None => {
                    self.next = first_named.min(end);
                    if !self.is_rest_reported {
                        self.report_unnamed(Some(start..self.next), cause);
                    }
                    if self.unnamed.len() < MAX_UNNAMED {
                        self.unnamed.push_back((start..self.next, cause.clone()));
                    }
                }
            }
        }
    }

    fn report_unnamed(&self, numbers: Option<Range<u32>>, cause: &Cause) {
        self.store.report(Event::Unnamed { stream: self.stream, numbers, cause: cause.clone() });
    }

    fn take_name(&mut self, number: u32) -> Option<Vec<u8>> {
        self.names.remove(&number).inspect(|name| self.names_cost -= name.len() + NAME_COST)
    }

    fn id(&self, number: u32, name: Vec<u8>) -> FileId {
        FileId { stream: self.stream, number, name }
    }
}
