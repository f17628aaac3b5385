//! The sum of the k largest eigenvalues, which `sum_largest(eigvals(X), k)` becomes.

use super::cones::threshold;
use super::spectrum::{self, Wanted};
use super::{
    Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Expanded, Expansion, Kink, MatrixAtom, sqrtm,
};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Monotonicity};
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "sum_largest",
    help: None,
    argument: Argument::Symmetric,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Refused,
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink::conic(epigraph, distance)),
    expand,
};

struct Total {
    spectrum: Box<dyn Expansion>,
    count: usize,
}

impl Total {
    fn of(values: Dense) -> Dense {
        Dense::scalar(values.data.iter().sum())
    }

    fn spread(&self, weight: &Dense) -> Dense {
        Dense::column(vec![weight.data[0]; self.count])
    }
}

impl Expansion for Total {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        Self::of(self.spectrum.tangent(changes))
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        self.spectrum.adjoint(&self.spread(weights))
    }

    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        self.spectrum.curvature(&self.spread(weights), changes)
    }
}

fn expand(at: &Arguments) -> Option<Expanded> {
    let (values, spectrum) = spectrum::eigenvalues(at, Wanted::Largest(at.parameter as usize))?;
    let count = values.rows;
    Some((Total::of(values), Box::new(Total { spectrum, count })))
}

/// k s + trace(Z) ≤ t with Z ⪰ X − s I and Z ⪰ 0. The best s is the k-th largest eigenvalue, and the best Z is the
/// positive part (M + √(M²))/2 of M = X − s I.
fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, parameter }: Epigraph) {
    /// Keeps rounding from taking M² out of the root's domain.
    const MARGIN: f64 = 1e-14;
    let shape = cones.builder().shape(input);
    let count = parameter.min(shape.rows as f64);
    let threshold = threshold(cones, &ATOM, input, count);
    let builder = cones.builder();
    let (identity, symmetric) =
        (builder.constant(Dense::identity(shape.rows)), builder.symmetric_part(input));
    let level = builder.multiply(identity, threshold);
    let above = builder.subtract(symmetric, level);
    let (square, size) = (builder.matmul(above, false, above, false), builder.dot(above, above));
    let size = builder.scale(MARGIN, size);
    let margin = builder.multiply(identity, size);
    let square = builder.add(square, margin);
    let modulus = builder.matrix(sqrtm::ATOM.on(shape), &[square]);
    let twice = builder.add(above, modulus);
    let excess = builder.scale(0.5, twice);
    let excess = cones.unknown(excess);
    let builder = cones.builder();
    let (base, trace) = (builder.scale(count, threshold), builder.dot(identity, excess));
    let sum = builder.add(base, trace);
    let (room, slack) = (builder.subtract(excess, above), builder.subtract(bound, sum));
    cones.semidefinite(excess);
    cones.semidefinite(room);
    cones.nonnegative(slack);
}

fn distance(at: &Arguments) -> Option<f64> {
    let values = &at.first.eigen()?.values;
    let first =
        values.len().checked_sub(at.parameter as usize).filter(|&first| first > 0 && first < values.len());
    Some(first.map_or(1.0, |first| values[first] - values[first - 1]))
}
