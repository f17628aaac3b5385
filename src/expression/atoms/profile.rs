//! What an atom declares of itself for the reference page and for proofs of convexity.

use super::interval::Interval;

/// An entry of the function reference. The signature also says which arguments are allowed.
#[derive(Clone, Copy)]
pub struct Help {
    pub signature: &'static str,
    pub summary: &'static str,
    pub example: &'static str,
}

/// An entrywise function on a part of its domain.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub range: Interval,
    pub monotonicity: Monotonicity,
    pub curvature: Curvature,
}

impl Profile {
    pub fn within(range: Interval) -> Self {
        Self { range, monotonicity: Monotonicity::UNKNOWN, curvature: Curvature::UNKNOWN }
    }

    pub fn rising(range: Interval, curvature: Curvature) -> Self {
        Self { range, monotonicity: Monotonicity::RISING, curvature }
    }

    pub fn falling(range: Interval, curvature: Curvature) -> Self {
        Self { range, monotonicity: Monotonicity::FALLING, curvature }
    }

    /// Of a function that rises with |x|.
    pub fn even(x: Interval, range: Interval, curvature: Curvature) -> Self {
        Self { range, monotonicity: Monotonicity::of_slope(x), curvature }
    }
}

/// Both hold for a constant function, and neither where nothing is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Monotonicity {
    pub rises: bool,
    pub falls: bool,
}

impl Monotonicity {
    pub const RISING: Monotonicity = Monotonicity { rises: true, falls: false };
    pub const FALLING: Monotonicity = Monotonicity { rises: false, falls: true };
    pub const UNKNOWN: Monotonicity = Monotonicity { rises: false, falls: false };

    /// The monotonicity of a function whose derivative lies in `slope`.
    pub fn of_slope(slope: Interval) -> Self {
        Self { rises: slope.is_nonnegative(), falls: slope.is_nonpositive() }
    }
}

/// Both hold for an affine function, and neither where nothing is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Curvature {
    pub convex: bool,
    pub concave: bool,
}

impl Curvature {
    pub const AFFINE: Curvature = Curvature { convex: true, concave: true };
    pub const CONVEX: Curvature = Curvature { convex: true, concave: false };
    pub const CONCAVE: Curvature = Curvature { convex: false, concave: true };
    pub const UNKNOWN: Curvature = Curvature { convex: false, concave: false };

    /// The curvature of a function whose second derivative lies in `bend`.
    pub fn of_second_derivative(bend: Interval) -> Self {
        Self { convex: bend.is_nonnegative(), concave: bend.is_nonpositive() }
    }

    /// Of a function that is convex for positive x, and concave for negative x.
    pub fn convex_right(x: Interval) -> Self {
        Self::of_second_derivative(x)
    }

    /// The reverse of that.
    pub fn convex_left(x: Interval) -> Self {
        Self::of_second_derivative(x.negated())
    }

    /// The curvature of a sum.
    pub fn and(self, other: Curvature) -> Self {
        Self { convex: self.convex && other.convex, concave: self.concave && other.concave }
    }

    /// What two proofs about one function give together.
    pub fn or(self, other: Curvature) -> Self {
        Self { convex: self.convex || other.convex, concave: self.concave || other.concave }
    }

    /// What this curvature of an argument adds to a function with `monotonicity` in it.
    pub fn under(self, monotonicity: Monotonicity) -> Self {
        let keeps = |same: bool, opposite: bool| {
            self == Self::AFFINE || (monotonicity.rises && same) || (monotonicity.falls && opposite)
        };
        Self { convex: keeps(self.convex, self.concave), concave: keeps(self.concave, self.convex) }
    }
}
