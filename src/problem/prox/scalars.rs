//! A term for each of many coordinates. Most models have few distinct ones, so each is stored once.

use std::ops::{Index, Range};

use super::Scalar;

#[derive(Clone)]
pub struct Scalars {
    /// The first is free.
    palette: Vec<Scalar>,
    /// Each coordinate's place in the palette.
    picks: Vec<u32>,
}

impl Default for Scalars {
    fn default() -> Self {
        Self::free(0)
    }
}

impl Index<usize> for Scalars {
    type Output = Scalar;

    #[inline]
    fn index(&self, coordinate: usize) -> &Scalar {
        &self.palette[self.picks[coordinate] as usize]
    }
}

impl Scalars {
    pub fn free(len: usize) -> Self {
        Self { palette: vec![Scalar::FREE], picks: vec![0; len] }
    }

    pub fn len(&self) -> usize {
        self.picks.len()
    }

    /// Appends free coordinates.
    pub fn extend(&mut self, count: usize) {
        self.picks.resize(self.len() + count, 0);
    }

    pub(super) fn is_untouched(&self, coordinate: usize) -> bool {
        self.picks[coordinate] == 0
    }

    pub fn fill(&mut self, range: Range<usize>, term: Scalar) {
        if self.palette.last() != Some(&term) {
            self.palette.push(term);
        }
        self.picks[range].fill(self.palette.len() as u32 - 1);
    }

    /// Cuts a range into runs that each have one term.
    pub fn runs(&self, range: Range<usize>) -> impl Iterator<Item = (Range<usize>, Scalar)> {
        self.picks[range.clone()].chunk_by(|a, b| a == b).scan(range.start, |next, run| {
            let start = std::mem::replace(next, *next + run.len());
            Some((start..*next, self.palette[run[0] as usize]))
        })
    }
}
