//! The arena: the unknowns, and then the output of each step in turn. Values, tangents and adjoints
//! all have this layout. The unknowns are a slice of their own, so a caller's vector needs no copy.

use std::ops::Range;
use std::sync::Arc;

use crate::linalg::Matrix;

/// Consecutive entries of the arena, all among the unknowns or all past them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub start: usize,
    pub len: usize,
}

impl Slot {
    pub fn range(self) -> Range<usize> {
        self.start..self.start + self.len
    }

    pub fn part(self, offset: usize, len: usize) -> Slot {
        Slot { start: self.start + offset, len }
    }

    /// Its place among the outputs of the steps.
    pub fn past(self, unknowns: usize) -> Range<usize> {
        self.start - unknowns..self.start - unknowns + self.len
    }
}

#[derive(Clone, Debug)]
pub enum Input {
    Varying(Slot),
    /// Always dense.
    Constant(Arc<Matrix>),
}

impl Input {
    pub fn len(&self) -> usize {
        match self {
            Input::Varying(slot) => slot.len,
            Input::Constant(matrix) => matrix.stored().len(),
        }
    }

    pub fn slot(&self) -> Option<Slot> {
        match self {
            Input::Varying(slot) => Some(*slot),
            Input::Constant(_) => None,
        }
    }
}

impl PartialEq for Input {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Input::Constant(a), Input::Constant(b)) => Arc::ptr_eq(a, b),
            _ => self.slot() == other.slot(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Reader<'a> {
    pub unknowns: &'a [f64],
    pub inner: &'a [f64],
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn slot(self, slot: Slot) -> &'a [f64] {
        if slot.start < self.unknowns.len() {
            &self.unknowns[slot.range()]
        } else {
            &self.inner[slot.past(self.unknowns.len())]
        }
    }

    #[inline]
    pub fn at(self, index: usize) -> f64 {
        self.slot(Slot { start: index, len: 1 })[0]
    }

    #[inline]
    pub fn of(self, input: &'a Input) -> &'a [f64] {
        match input {
            Input::Varying(slot) => self.slot(*slot),
            Input::Constant(matrix) => matrix.stored(),
        }
    }
}

pub struct Writer<'a> {
    pub unknowns: &'a mut [f64],
    pub inner: &'a mut [f64],
}

impl Writer<'_> {
    #[inline]
    pub fn slot(&mut self, slot: Slot) -> &mut [f64] {
        if slot.start < self.unknowns.len() {
            &mut self.unknowns[slot.range()]
        } else {
            &mut self.inner[slot.past(self.unknowns.len())]
        }
    }

    #[inline]
    pub fn add(&mut self, index: usize, amount: f64) {
        self.slot(Slot { start: index, len: 1 })[0] += amount;
    }
}
