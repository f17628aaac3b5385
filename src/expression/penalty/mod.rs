//! Penalties of one magnitude m ≥ 0: m itself, and a registry of concave ones that start at 0.
//!
//! A new penalty is one file with its [`PenaltyKind`], and its line in [`KINDS`]. The language, the derivatives,
//! the analysis, every prox and the tests take it from there.

mod count;
mod lq;
mod mcp;
mod scad;
mod shrinkage;

use std::fmt;

use num_dual::Dual2_64;

use shrinkage::Shrinkage;

pub static KINDS: &[&PenaltyKind] = &[&count::KIND, &lq::KIND, &mcp::KIND, &scad::KIND];

/// Those that a kind does not have are 0.
pub type Parameters = [f64; 2];

/// A parameter's name, what it must be in words, and the test of that.
pub type Parameter = (&'static str, &'static str, fn(f64) -> bool);

pub struct PenaltyKind {
    /// As `optc explain` prints it.
    name: &'static str,
    /// The entry in the function reference.
    pub signature: &'static str,
    pub summary: &'static str,
    pub example: &'static str,
    pub parameters: &'static [Parameter],
    /// p(m) with its derivatives, which at 0 are those from the right.
    formula: fn(Parameters, Dual2_64) -> Dual2_64,
    /// Offers every local minimiser of the prox's objective that lies between the ends.
    minimizers: fn(Parameters, &mut Shrinkage),
    /// The parameters of a penalty q and a weight w with p(factor m) = w q(m), for a positive factor.
    of_multiple: fn(Parameters, f64) -> (Parameters, f64),
    /// It is made of quadratic pieces, and so has a joint prox with a sphere.
    is_folded: bool,
}

#[derive(Clone, Copy)]
pub struct Concave {
    pub kind: &'static PenaltyKind,
    pub parameters: Parameters,
}

impl PartialEq for Concave {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.kind, other.kind) && self.parameters == other.parameters
    }
}

impl fmt::Debug for Concave {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:?}", self.kind.name, self.parameters)
    }
}

impl Concave {
    /// 1 where m is not zero.
    pub const COUNT: Concave = Concave { kind: &count::KIND, parameters: [0.0; 2] };

    /// m^q.
    pub fn power(q: f64) -> Self {
        Self { kind: &lq::KIND, parameters: [q, 0.0] }
    }

    /// The value, the slope and the curvature.
    #[inline]
    pub fn at(self, m: f64) -> Dual2_64 {
        (self.kind.formula)(self.parameters, Dual2_64::from_re(m).derivative())
    }

    /// The slope, if the parameters make it the same everywhere.
    pub fn constant_slope(self) -> Option<f64> {
        Some(self.at(0.0).v1).filter(|&first| first == self.at(f64::MAX).v1)
    }

    /// A penalty q and a weight w with p(`factor` m) = w q(m), for a positive factor.
    pub fn of_multiple(self, factor: f64) -> (Self, f64) {
        let (parameters, weight) = (self.kind.of_multiple)(self.parameters, factor);
        (Self { parameters, ..self }, weight)
    }

    /// The global minimiser of ½(m − `target`)² + `step` p(m) on [`least`, `most`], and its derivative
    /// in `target`.
    pub fn shrink(self, target: f64, step: f64, least: f64, most: f64) -> (f64, f64) {
        let mut shrinkage = Shrinkage::new(self, target, step, (least, most));
        (self.kind.minimizers)(self.parameters, &mut shrinkage);
        shrinkage.best()
    }

    /// Each kind, with those of a few sets of parameters that it allows.
    #[cfg(test)]
    pub fn samples() -> Vec<Self> {
        let mut samples = Vec::new();
        for &kind in KINDS {
            for trial in [[0.5, 2.0], [0.13, 3.0], [0.87, 2.5]] {
                let parameters = std::array::from_fn(|k| kind.parameters.get(k).map_or(0.0, |_| trial[k]));
                let is_allowed =
                    kind.parameters.iter().zip(trial).all(|(parameter, value)| parameter.2(value));
                samples.extend(is_allowed.then_some(Self { kind, parameters }));
            }
            assert!(samples.last().is_some_and(|last| std::ptr::eq(last.kind, kind)), "{}", kind.name);
        }
        samples.dedup();
        samples
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Penalty {
    Abs,
    Concave(Concave),
}

impl Penalty {
    pub const COUNT: Penalty = Penalty::Concave(Concave::COUNT);

    pub fn name(self) -> &'static str {
        match self {
            Penalty::Abs => "ℓ1",
            Penalty::Concave(penalty) => penalty.kind.name,
        }
    }

    pub fn is_folded(self) -> bool {
        matches!(self, Penalty::Concave(penalty) if penalty.kind.is_folded)
    }

    #[inline]
    pub fn value(self, m: f64) -> f64 {
        match self {
            Penalty::Concave(penalty) if m != 0.0 => penalty.at(m).re,
            _ => m,
        }
    }

    /// As [`Concave::of_multiple`].
    pub fn of_multiple(self, factor: f64) -> (Penalty, f64) {
        match self {
            Penalty::Abs => (self, factor),
            Penalty::Concave(penalty) => {
                let (penalty, weight) = penalty.of_multiple(factor);
                (Penalty::Concave(penalty), weight)
            }
        }
    }

    /// The weight of the ℓ1 norm that stands in for this penalty: its slope at 0, if that is finite.
    pub fn relaxed_weight(self) -> f64 {
        match self {
            Penalty::Concave(penalty) if penalty.at(0.0).v1.is_finite() => penalty.at(0.0).v1,
            _ => 1.0,
        }
    }
}
