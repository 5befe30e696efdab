//! Finding the frame that holds some offset of the data, by a few labels.
//!
//! A stream's frames are all alike but the last, so a jump lands near the right one, and a label there
//! says where it is. Joined streams are stepped through one by one. A hole may hold rows of another
//! frame, so no frame is accepted without the word of labels from three places in it. Where labels do
//! not settle it, the full decoder does.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::atlas::start_of;
use super::seekable::Seekable;
use crate::format::{Header, Kind, Label, MAX_LABEL_LEN, Role};
use crate::pipeline::decoding::Decoding;
use crate::pipeline::scanner;
use crate::sys::memory::Pool;
use crate::{Error, Options};

/// Bytes searched for a label, and how many at a time.
const SEARCH_LEN: usize = 160 << 10;
const STRIDE: usize = 16 << 10;

/// Frames whose places are remembered.
const MAX_PLACES: usize = 1 << 16;

/// Where a frame is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub header: Header,
    /// Where most of its rows put its start.
    pub at: i64,
    /// The bytes of data in the streams before its own.
    pub base: u64,
}

impl Place {
    pub fn data(&self) -> std::ops::Range<u64> {
        self.base.saturating_add(self.header.offset)..self.base.saturating_add(self.header.end())
    }

    pub fn row(&self, index: usize) -> i64 {
        self.at + self.header.bytes_of(index) as i64
    }
}

/// What lies at some offset of the data.
#[derive(Clone, Copy)]
pub(super) enum Located {
    Frame(Place),
    /// Frames of which nothing is left, up to this offset.
    Gap(u64),
    /// The data ends here, before it.
    End(u64),
    /// A stream is cut short here, before it, so that no later offset is known.
    Broken(u64),
}

pub(super) struct Locator<S> {
    pub input: S,
    pub options: Options,
    pub pool: Pool,
    /// By where their data starts.
    places: BTreeMap<u64, Place>,
    /// The length of the description that follows each frame, once one has been met.
    description_len: u64,
    /// Whether frames have been found missing.
    has_gap: bool,
    /// What follows the last frame, once that has been found.
    end: Option<(u64, Located)>,
}

impl<S: Seekable> Locator<S> {
    pub fn new(input: S, options: &Options) -> Self {
        Self {
            input,
            options: options.clone(),
            pool: Pool::new(),
            places: BTreeMap::new(),
            description_len: 0,
            has_gap: false,
            end: None,
        }
    }

    pub fn locate(&mut self, offset: u64) -> Result<Located, Error> {
        if let Some((_, end)) = self.end.filter(|(at, _)| offset >= *at) {
            return Ok(end);
        }
        let mut known = self.places.range(..=offset).next_back().map(|(_, place)| *place);
        // It halves after each jump that fails, so that all of them together take few labels.
        let mut reach = u64::MAX;
        loop {
            self.options.progress.check()?;
            let next = match known {
                Some(place) if place.data().end > offset => return Ok(Located::Frame(place)),
                Some(place) => match self.jump(&place, offset, &mut reach)? {
                    Some(far) => Located::Frame(far),
                    None => self.step(Some(&place))?,
                },
                None => self.step(None)?,
            };
            match next {
                Located::Frame(place) if place.data().start > offset => {
                    return Ok(Located::Gap(place.data().start));
                }
                Located::Frame(place) => {
                    reach = if place.header.is_first() { u64::MAX } else { reach };
                    self.places.extend(
                        (self.places.len() < MAX_PLACES).then_some((place.data().start, place)),
                    );
                    known = Some(place);
                }
                Located::Gap(at) | Located::End(at) | Located::Broken(at) => {
                    return Ok(self.end.insert((at, next)).1);
                }
            }
        }
    }

    /// The id of the frame before this one, if a label gives it.
    pub fn previous_id(&mut self, place: &Place) -> Result<Option<u64>, Error> {
        if place.header.is_first() {
            return Ok(Some(0));
        }
        let known =
            self.places.range(..place.data().start).next_back().map(|(_, earlier)| earlier.header);
        let near = self
            .probe(place.at - (place.header.wire_len() / 4 + self.description_len) as i64)?
            .map(|(header, _)| header);
        Ok(known
            .into_iter()
            .chain(near)
            .find(|earlier| place.header.follows(earlier))
            .map(|earlier| earlier.id))
    }

    /// A later frame of the same stream that does not start past `offset`, at most `reach` frames on.
    fn jump(&mut self, from: &Place, offset: u64, reach: &mut u64) -> Result<Option<Place>, Error> {
        let Header { kind, len, layout, .. } = from.header;
        if kind != Kind::Middle
            || len == 0
            || !layout.is_self_describing() && self.description_len == 0
        {
            return Ok(None);
        }
        let period = from.header.wire_len()
            + if layout.is_self_describing() { 0 } else { self.description_len };
        let room = self.input.len().saturating_sub(from.at.max(0) as u64) / period;
        *reach = (*reach).min(room).min((offset - from.data().start) / len);
        while *reach >= 2 {
            if let Some((header, at)) =
                self.probe(from.row(from.header.rows() / 2) + (*reach * period) as i64)?
            {
                let ahead = header.offset.saturating_sub(from.header.offset);
                // A frame of a joined stream would put its own first frame at least one frame further on.
                let is_own = header.kind != Kind::Description
                    && header.layout == layout
                    && header.role == from.header.role
                    && ahead.is_multiple_of(len)
                    && (1..=*reach).contains(&(ahead / len))
                    && at.abs_diff(from.at + (ahead / len * period) as i64) < period / 2;
                if let Some(place) =
                    is_own.then(|| self.confirm(header, at, from.base)).transpose()?.flatten()
                {
                    return Ok(Some(place));
                }
            }
            *reach /= 2;
        }
        Ok(None)
    }

    /// What follows a frame, or starts the input.
    fn step(&mut self, from: Option<&Place>) -> Result<Located, Error> {
        let (ends_stream, data_end) = (
            from.is_none_or(|from| from.header.kind == Kind::Last),
            from.map_or(0, |from| from.data().end),
        );
        let ends_whole = from.is_some_and(|from| from.header.ends_whole());
        if ends_whole && self.options.first == Some(true) {
            return Ok(Located::End(data_end));
        }
        let (mut border, mut is_exact) = (0, true);
        if let Some(from) = from {
            let last = from.header.rows() - 1;
            let tail = self
                .probe(from.row(last.saturating_sub(1)))?
                .filter(|(header, _)| *header == from.header);
            let place = Place { at: tail.map_or(from.at, |(_, at)| at), ..*from };
            (border, is_exact) = (
                place.row(last + 1),
                self.label_at(place.row(last))? == Some(Label { header: from.header, index: last }),
            );
        }
        // A frame may have a description after it, and the next stream one before it.
        let mut found = self.probe(border)?;
        for _ in 0..2 {
            if let Some((description, at)) =
                found.filter(|(header, _)| header.kind == Kind::Description)
            {
                (self.description_len, is_exact, border) = (
                    description.wire_len(),
                    is_exact && at == border,
                    at + description.wire_len() as i64,
                );
                found = self.probe(border)?;
            }
        }
        if ends_whole && is_exact && border == self.input.len() as i64 {
            return Ok(Located::End(data_end));
        }
        // Between streams there is no link, and a tiny one could hide in the least gap.
        let is_next = |&(header, at): &(Header, i64)| match from {
            Some(from) if !ends_stream => header.follows(&from.header),
            Some(from) if header.role != Role::Plain || !ends_whole => {
                header.resumes(&from.header)
                    || ends_whole && is_exact && at == border && self.is_new_data(&header, from)
            }
            _ => {
                header.is_first()
                    && header.offset == 0
                    && !header.role.is_shard()
                    && is_exact
                    && at == border
            }
        };
        match found
            .filter(is_next)
            .map(|(header, at)| self.confirm(header, at, data_end.saturating_sub(header.offset)))
            .transpose()?
            .flatten()
        {
            Some(place) => Ok(Located::Frame(place)),
            None => self.step_by_decoding(from),
        }
    }

    /// Whether a stream that goes back to an earlier offset is no repeat: it opens another file's parts, or it was
    /// appended by a writer that had the file open at the same time as another.
    fn is_new_data(&self, header: &Header, from: &Place) -> bool {
        let is_known = |id| self.places.values().any(|place| place.header.id == id);
        let may_go_back = match header.role {
            Role::Part { .. } => header.offset == 0,
            Role::Appended { after, .. } => header.offset < from.header.end() && is_known(after),
            Role::Plain | Role::Shard { .. } => false,
        };
        may_go_back && header.is_first() && !self.has_gap && !is_known(header.id)
    }

    fn step_by_decoding(&mut self, from: Option<&Place>) -> Result<Located, Error> {
        let options = self
            .options
            .clone()
            .salvage(false)
            .first(self.options.first == Some(true) && from.is_none());
        let (mut decoding, start) = (
            Decoding::new(&options, self.pool.clone()),
            from.map_or(0, |from| from.at.max(0) as u64),
        );
        decoding.seen = Some(Vec::new());
        decoding.origin = start;
        let wanted = 1 + usize::from(from.is_some());
        let has_enough =
            |decoding: &Decoding| decoding.seen.as_ref().is_some_and(|seen| seen.len() >= wanted);
        self.input.scan(start..self.input.len(), &self.pool, &options, &mut |block| {
            decoding.push(block)?;
            decoding.output().clear();
            Ok(if has_enough(&decoding) || decoding.has_stopped() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        if !has_enough(&decoding) {
            match decoding.finish(0) {
                Ok(_) | Err(Error::Lost(_)) => {}
                Err(error) => return Err(error),
            }
        }
        let seen = decoding.seen.take().unwrap_or_default();
        let data_end = from.map_or(0, |from| from.data().end);
        let is_sound = !decoding.is_ambiguous
            && !decoding.has_misplaced
            && from
                .is_none_or(|from| seen.first().is_some_and(|first| first.header == from.header));
        let next = match seen.get(wanted - 1) {
            _ if !is_sound => return Ok(Located::Broken(data_end)),
            Some(next) => next,
            None if from.is_some_and(|from| from.header.ends_whole()) => {
                return Ok(Located::End(data_end));
            }
            None => return Ok(Located::Broken(data_end)),
        };
        self.has_gap |= next.follows_loss || from.is_none() && next.data_start > 0;
        let is_disputed = from.is_some_and(|from| {
            from.header.kind != Kind::Last
                && !next.follows_loss
                && !next.header.follows(&from.header)
        });
        // This decoder counts from `from`, and knows nothing of the streams before.
        let data_start = from.map_or(next.data_start, |from| {
            from.data().start.saturating_add(next.data_start - seen[0].data_start)
        });
        Ok(match data_start.checked_sub(next.header.offset) {
            Some(base) if !is_disputed && !decoding.is_cut_before(next.data_start) => {
                let at = start as i64 + start_of(&next.runs);
                Located::Frame(Place { header: next.header, at, base })
            }
            _ => Located::Broken(data_end),
        })
    }

    /// The frame's place, if most of three labels from far apart in it are its own.
    fn confirm(&mut self, header: Header, at: i64, base: u64) -> Result<Option<Place>, Error> {
        let (place, mut starts) = (Place { header, at, base }, Vec::new());
        if header.memory() > self.options.memory_limit {
            return Ok(None);
        }
        for sixth in [1, 3, 5] {
            let found = self.probe(place.row(header.rows() * sixth / 6))?;
            // Further off, it would be a second copy of the frame.
            starts.extend(
                found
                    .filter(|(own, start)| {
                        *own == header && start.abs_diff(at) < header.wire_len() / 2
                    })
                    .map(|(_, start)| start),
            );
        }
        Ok(starts.get(1).map(|&at| Place { at, ..place }))
    }

    fn label_at(&mut self, at: i64) -> Result<Option<Label>, Error> {
        let mut bytes = [0; MAX_LABEL_LEN];
        self.input.fill(at, &mut bytes).map(|_| Label::read(&bytes).label())
    }

    /// The frame of the first row at or soon after `at`, and where that row puts its start.
    fn probe(&mut self, at: i64) -> Result<Option<(Header, i64)>, Error> {
        let frame_of = |at: i64, label: Label| {
            Some((label.header, at - label.header.bytes_of(label.index) as i64))
        };
        if let Some(label) = self.label_at(at)? {
            return Ok(frame_of(at, label));
        }
        let (mut bytes, mut from) = (vec![0; STRIDE + MAX_LABEL_LEN], at);
        while from < (at + SEARCH_LEN as i64).min(self.input.len() as i64) {
            self.input.fill(from, &mut bytes)?;
            let (skip, label) = scanner::search(self.options.backend, &bytes, STRIDE)
                .map_or((STRIDE, None), |(skip, reading)| (skip, reading.label()));
            from += skip as i64;
            // A label in data that is itself a stream does not have the next at a row's distance.
            match label {
                Some(label)
                    if label.next().is_some()
                        && self.label_at(from + label.header.bytes_of(1) as i64)?
                            == label.next() =>
                {
                    return Ok(frame_of(from, label));
                }
                _ => from += i64::from(skip < STRIDE),
            }
        }
        Ok(None)
    }
}
