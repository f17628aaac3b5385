//! Intervals that hold all entries of a node.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub least: f64,
    pub most: f64,
}

impl Interval {
    pub const ALL: Interval = Interval { least: f64::NEG_INFINITY, most: f64::INFINITY };
    pub const NONNEGATIVE: Interval = Interval { least: 0.0, most: f64::INFINITY };

    /// An end that is NaN is unknown.
    pub fn new(least: f64, most: f64) -> Self {
        Self { least: least.max(f64::NEG_INFINITY), most: most.min(f64::INFINITY) }
    }

    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// Gives up as soon as both signs have appeared, so a big matrix is seldom read to its end.
    pub fn hull(parts: impl IntoIterator<Item = Interval>) -> Self {
        const MOST_OF_MIXED_SIGN: usize = 4096;
        let mut hull = Interval { least: f64::INFINITY, most: f64::NEG_INFINITY };
        for (count, part) in parts.into_iter().enumerate() {
            hull = Interval { least: hull.least.min(part.least), most: hull.most.max(part.most) };
            if count > MOST_OF_MIXED_SIGN && !hull.has_sign() {
                return Self::ALL;
            }
        }
        if hull.least <= hull.most { hull } else { Self::ALL }
    }

    pub fn is_nonnegative(self) -> bool {
        self.least >= 0.0
    }

    pub fn is_nonpositive(self) -> bool {
        self.most <= 0.0
    }

    pub fn has_sign(self) -> bool {
        self.is_nonnegative() || self.is_nonpositive()
    }

    pub fn plus(self, other: Interval) -> Self {
        Self::new(self.least + other.least, self.most + other.most)
    }

    pub fn negated(self) -> Self {
        Self::new(-self.most, -self.least)
    }

    pub fn times(self, other: Interval) -> Self {
        let product = |a: f64, b: f64| Self::point(if a == 0.0 || b == 0.0 { 0.0 } else { a * b });
        Self::hull(
            [self.least, self.most]
                .into_iter()
                .flat_map(|a| [product(a, other.least), product(a, other.most)]),
        )
    }

    /// For a factor that is not zero.
    pub fn scaled(self, factor: f64) -> Self {
        let (a, b) = (factor * self.least, factor * self.most);
        if factor > 0.0 { Self::new(a, b) } else { Self::new(b, a) }
    }

    pub fn reciprocal(self) -> Self {
        match self {
            _ if self.is_nonnegative() => Self::new(1.0 / self.most.abs(), 1.0 / self.least.abs()),
            _ if self.is_nonpositive() => self.negated().reciprocal().negated(),
            _ => Self::ALL,
        }
    }

    pub fn magnitude(self) -> Self {
        Self::new(self.least.max(-self.most).max(0.0), self.most.max(-self.least))
    }

    /// The image under a nondecreasing function.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::new(function(self.least), function(self.most))
    }

    /// Holds every sum of any number of entries, or of none.
    pub fn summed(self) -> Self {
        self.times(Self::NONNEGATIVE)
    }
}
