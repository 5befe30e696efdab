//! The ids of a tree's entries. Work on a set has several trees at once, and an id of one does not fit another.

use std::fmt::Debug;
use std::hash::Hash;
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// Names one of the trees.
pub(crate) trait Side: Copy + Debug + Hash + Ord + Send + Sync + 'static {}

/// The tree that an index holds: the files as they were protected.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Indexed {}

impl Side for Indexed {}

/// An entry's place in its tree, counted from 1 so that an `Option` of it takes no more room.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id<S>(NonZeroU32, PhantomData<S>);

impl<S> Id<S> {
    pub(super) fn at(position: usize) -> Self {
        let number = u32::try_from(position + 1).ok().and_then(NonZeroU32::new);
        Self(number.expect("memory runs out before the ids do"), PhantomData)
    }

    pub(super) fn position(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// One value for each entry of a tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ById<S, V>(pub(super) Vec<V>, PhantomData<S>);

impl<S, V> Default for ById<S, V> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<S, V> From<Vec<V>> for ById<S, V> {
    fn from(values: Vec<V>) -> Self {
        Self(values, PhantomData)
    }
}

impl<S, V> ById<S, V> {
    /// Adds the value of the next entry.
    pub fn push(&mut self, value: V) {
        self.0.push(value);
    }

    pub fn values(&self) -> &[V] {
        &self.0
    }
}

impl<S, V> Index<Id<S>> for ById<S, V> {
    type Output = V;

    fn index(&self, id: Id<S>) -> &V {
        &self.0[id.position()]
    }
}

impl<S, V> IndexMut<Id<S>> for ById<S, V> {
    fn index_mut(&mut self, id: Id<S>) -> &mut V {
        &mut self.0[id.position()]
    }
}
