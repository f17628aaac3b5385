//! Working memory that each thread keeps from one call to the next.

use std::cell::RefCell;

use num_complex::Complex64;

thread_local! {
    // A stack and not one buffer, since calls nest, and a thread that waits takes on other work.
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

const CACHE_LINE: usize = 64;

/// Lends `len` numbers of no particular value, starting on a cache line.
pub fn with_scratch<R>(len: usize, body: impl FnOnce(&mut [f64]) -> R) -> R {
    let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    let padded = len + CACHE_LINE / size_of::<f64>();
    if buffer.len() < padded {
        buffer = vec![0.0; padded];
    }
    let start = buffer.as_ptr().align_offset(CACHE_LINE).min(padded - len);
    let result = body(&mut buffer[start..start + len]);
    SPARE.with_borrow_mut(|spare| spare.push(buffer));
    result
}

pub(super) fn with_complex_scratch<R>(len: usize, body: impl FnOnce(&mut [Complex64]) -> R) -> R {
    with_scratch(2 * len, |scratch| body(pulp::bytemuck::cast_slice_mut(scratch)))
}
