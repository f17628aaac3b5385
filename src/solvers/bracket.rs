//! The search for the least point of a convex function along a step, from its slopes alone.

/// Returns a length up to 1 at which the slope is at most `flat` times the `first` one, or 1 if the
/// function still falls there. The last call of `slope_at` is at that length.
pub fn least_along(first: f64, flat: f64, mut slope_at: impl FnMut(f64) -> f64) -> f64 {
    const MOST_TRIALS: usize = 25;
    let (mut low, mut high, mut length) = ((0.0, first), (1.0, f64::INFINITY), 1.0);
    for count in 0..MOST_TRIALS {
        let slope = Some(slope_at(length)).filter(|slope| !slope.is_nan()).unwrap_or(f64::INFINITY);
        if first.is_nan() || first >= 0.0 || slope.abs() <= -flat * first || count == 0 && slope < 0.0 {
            return length;
        }
        *(if slope < 0.0 { &mut low } else { &mut high }) = (length, slope);
        // A slope that jumps from piece to piece would make plain secant steps converge slowly.
        let (secant, margins) = (low.1 / (low.1 - high.1), [(0.02, 0.9), (0.25, 0.75)][count % 2]);
        length = low.0 + (high.0 - low.0) * secant.clamp(margins.0, margins.1);
    }
    length = if low.0 > 0.0 { low.0 } else { length };
    slope_at(length);
    length
}
