//! Several inputs, one after the other.

use crate::expression::tape::memory::{Input, Reader, Writer};
use crate::expression::tape::step::{Entries, Step};

pub struct Concat(pub Vec<Input>);

impl Concat {
    /// Each input with the entry at which it starts.
    fn parts(&self) -> impl Iterator<Item = (&Input, usize)> {
        self.0.iter().scan(0, |next, input| Some((input, std::mem::replace(next, *next + input.len()))))
    }
}

impl Step for Concat {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.parts()
            .for_each(|(input, first)| output[first..][..input.len()].copy_from_slice(values.of(input)));
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        for (input, first) in self.parts() {
            match input.slot() {
                Some(slot) => output[first..][..slot.len].copy_from_slice(tangents.slot(slot)),
                None => output[first..][..input.len()].fill(0.0),
            }
        }
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        for (slot, first) in self.parts().filter_map(|(input, first)| Some((input.slot()?, first))) {
            adjoints.slot(slot).iter_mut().zip(&weights[first..]).for_each(|(sum, weight)| *sum += weight);
        }
    }

    fn cost(&self) -> usize {
        self.0.iter().map(Input::len).sum()
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.cost())
    }

    fn jacobian(&mut self, _: Reader<'_>, entries: &mut Entries) {
        for (slot, first) in self.parts().filter_map(|(input, first)| Some((input.slot()?, first))) {
            (0..slot.len).for_each(|k| entries.push(first + k, slot.start + k, 1.0));
        }
    }
}
