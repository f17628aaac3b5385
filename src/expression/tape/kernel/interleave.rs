//! Adds to every other entry. A model that reads `x[1:2:n]` mostly reads `x[2:2:n]` too, and the two
//! together can be written as whole vectors.

use super::Access;
use crate::expression::atoms::entrywise::map;
use crate::expression::atoms::scalar::times;
use crate::expression::tape::memory::{Slot, Writer};
use crate::linalg::vector::with_simd;

pub const EVERY_OTHER: Access = Access::Strided(2);

/// Holds back one block of adjoints, in case the next one fills its gaps.
pub struct Interleaver<'a> {
    buffer: &'a mut [f64],
    /// The slot, the first entry and the length of the block held.
    held: Option<(Slot, usize, usize)>,
}

impl<'a> Interleaver<'a> {
    /// `buffer` has room for a block.
    pub fn new(buffer: &'a mut [f64]) -> Self {
        Self { buffer, held: None }
    }

    /// As [`Access::add`] for [`EVERY_OTHER`], once `flush` has been called.
    pub fn add(&mut self, factor: f64, block: &[f64], first: usize, slot: Slot, adjoints: &mut Writer<'_>) {
        let fits =
            |held: &mut (Slot, usize, usize)| held.1 == first && held.0.start.abs_diff(slot.start) == 1;
        let Some((other, _, len)) = self.held.take_if(|held| factor.is_normal() && fits(held)) else {
            self.flush(adjoints);
            map(block, self.buffer, move |value| times(factor, value));
            self.held = Some((slot, first, block.len()));
            return;
        };
        let sides = [(factor, block), (1.0, &self.buffer[..len])];
        let [(p, evens), (q, odds)] = if slot.start < other.start { sides } else { [sides[1], sides[0]] };
        let both = adjoints.slot(Slot { start: slot.start.min(other.start) + 2 * first, len: 2 * len });
        with_simd(
            #[inline(always)]
            move || {
                for ((pair, even), odd) in both.as_chunks_mut::<2>().0.iter_mut().zip(evens).zip(odds) {
                    *pair = [pair[0] + p * even, pair[1] + q * odd];
                }
            },
        );
    }

    pub fn flush(&mut self, adjoints: &mut Writer<'_>) {
        if let Some((slot, first, len)) = self.held.take() {
            EVERY_OTHER.add(1.0, &self.buffer[..len], first, adjoints.slot(slot));
        }
    }
}
