//! Functions of a whole matrix or vector. Each is one file with its [`MatrixAtom`], and one name in the
//! registry below. The language, the derivatives, the analysis and the tests take it from there.

pub mod algebra;
mod arguments;
mod cones;
mod of_eigenvalues;
mod spectrum;
#[cfg(test)]
mod tests;

use std::fmt;

pub use arguments::{Arguments, Decomposed};
pub use cones::Cones;

use super::interval::Interval;
use super::{Curvature, Help, Monotonicity};
use crate::expression::graph::NodeId;
use crate::expression::penalty::Parameter;
use crate::linalg::{Dense, Shape};

macro_rules! registry {
    ($($file:ident,)*) => {
        $(pub mod $file;)*
        pub static ATOMS: &[&MatrixAtom] = &[$(&$file::ATOM),*];
    };
}

registry! {
    chol,
    complex_det,
    det,
    eigvals,
    expm,
    geo_mean,
    inv,
    ky_fan,
    lambda_max,
    log_abs_det,
    logdet,
    logm,
    nuclear,
    opnorm,
    p_norm,
    rank,
    singular_values,
    solve,
    sqrtm,
    sum_largest,
}

pub struct MatrixAtom {
    /// As messages call it.
    pub name: &'static str,
    /// `None` for one that only an operator, another function or a rewrite makes.
    pub help: Option<Help>,
    pub argument: Argument,
    /// A constant number after the argument.
    pub parameter: Option<Parameter>,
    /// The shape of the value, from that of the last input.
    pub shape: fn(Shape) -> Shape,
    pub complex: Complex,
    pub domain: Domain,
    /// Holds every entry of the value.
    pub range: Interval,
    /// In each entry of the argument, given their range.
    pub monotonicity: fn(Interval) -> Monotonicity,
    pub bend: Bend,
    pub kink: Option<Kink>,
    /// The value and the derivatives at a point, or `None` outside the domain.
    pub expand: fn(&Arguments) -> Option<Expanded>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Argument {
    Vector,
    Matrix,
    Square,
    /// A square complex matrix, as described for [`Complex`].
    Blocks,
    /// The atom reads the symmetric part, and lowering refuses an argument that has another.
    Symmetric,
}

/// How the function of a complex argument follows from that of the real matrix in which each entry a + ib
/// is the block [a, −b; b, a].
#[derive(Clone, Copy)]
pub enum Complex {
    Refused,
    /// The value is made of such blocks too.
    Blocks,
    /// The value is a spectrum, and each entry of it comes twice.
    Repeated,
    /// The value is this multiple.
    Times(f64),
    /// The value is the two parts of this other atom's.
    Parts(&'static MatrixAtom),
    /// It needs only the moduli of the entries, and no blocks.
    OfModuli,
    /// It takes the real and the imaginary part side by side, and [`COMPLEX`] as its parameter.
    SideBySide,
}

pub const COMPLEX: f64 = 1.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    All,
    Nonnegative,
    /// The square matrices that are not singular.
    Regular,
    /// The positive definite matrices, and perhaps some at their edge or that are not symmetric.
    Definite,
}

/// Where a function has a known curvature.
#[derive(Clone, Copy, PartialEq)]
pub enum Bend {
    Unknown,
    OnDomain(Curvature),
    /// That of ⟨W, f(X)⟩ on the symmetric positive definite X, for each semidefinite W.
    OnDefinite(Curvature),
}

/// What a function that is not smooth needs to be solved exactly: cones, a prox, or both.
pub struct Kink {
    /// States that a bound is at least the convex function, or at most the concave one.
    pub epigraph: Option<fn(&mut dyn Cones, Epigraph)>,
    pub prox: Option<OfSingularValues>,
    /// It is smooth unless its argument is at the edge of its domain, or all of it is zero.
    pub is_rare: bool,
    /// A number that is zero at the kink.
    pub distance: fn(&Arguments) -> Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OfSingularValues {
    Sum,
    Count,
    Largest,
}

impl Kink {
    const fn conic(epigraph: fn(&mut dyn Cones, Epigraph), distance: fn(&Arguments) -> Option<f64>) -> Self {
        Self { epigraph: Some(epigraph), prox: None, is_rare: false, distance }
    }

    /// Its kink is where the matrix loses rank.
    const fn of_singular_values(function: OfSingularValues) -> Self {
        let distance = |at: &Arguments| at.real_form().matrix.singular_values()?.pop();
        Self { epigraph: None, prox: Some(function), is_rare: false, distance }
    }
}

#[derive(Clone, Copy)]
pub struct Epigraph {
    pub input: NodeId,
    pub bound: NodeId,
    pub parameter: f64,
}

pub type Expanded = (Dense, Box<dyn Expansion>);

/// The derivatives at one point. `changes` and the results have one matrix for each input.
pub trait Expansion: Send {
    /// f′ `changes`.
    fn tangent(&mut self, changes: &[Dense]) -> Dense;
    /// The gradient of ⟨`weights`, f⟩.
    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense>;
    /// The Hessian of ⟨`weights`, f⟩ times `changes`.
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense>;
}

/// An atom applied to each of several pages. The entries of the inputs and of the node come page after page.
#[derive(Clone, Copy)]
pub struct MatrixOp {
    pub atom: &'static MatrixAtom,
    /// Of one page of the first and of the last input.
    pub shapes: [Shape; 2],
    pub pages: usize,
    pub parameter: f64,
}

impl MatrixAtom {
    /// Of one matrix.
    pub fn on(&'static self, shape: Shape) -> MatrixOp {
        MatrixOp { atom: self, shapes: [shape; 2], pages: 1, parameter: 0.0 }
    }

    /// Whether its derivatives are matrices at every point. Those of a whole spectrum are not: at equal values,
    /// only a Hessian product of all that they go into is.
    pub fn has_matrices(&self) -> bool {
        !matches!(self.complex, Complex::Repeated)
    }

    pub fn prox(&self) -> Option<OfSingularValues> {
        self.kink.as_ref()?.prox
    }

    /// Why it has no value.
    pub fn complaint(&self) -> String {
        let needs = match self.domain {
            Domain::All => "finite entries",
            Domain::Nonnegative => "entries that are not negative",
            Domain::Regular => "a matrix that is not singular",
            Domain::Definite if self.argument == Argument::Symmetric => "a positive definite matrix",
            Domain::Definite => "a positive definite matrix, or a positive determinant",
        };
        format!("{} needs {needs}", self.name)
    }
}

impl MatrixOp {
    pub fn is(&self, atom: &'static MatrixAtom) -> bool {
        std::ptr::eq(self.atom, atom)
    }

    /// The shape of one matrix of the first input, and whether that has real and imaginary parts side by side.
    pub fn argument(&self) -> (Shape, bool) {
        let is_complex = matches!(self.atom.complex, Complex::SideBySide) && self.parameter == COMPLEX;
        (self.shapes[0].page(is_complex.then_some(2)), is_complex)
    }

    /// Of one page of the value.
    pub fn shape(&self) -> Shape {
        (self.atom.shape)(self.shapes[1])
    }

    /// One page of input number `input`.
    pub fn page(&self, input: usize, entries: &[f64], page: usize) -> Dense {
        let shape = self.shapes[input];
        Dense::new(shape.rows, shape.cols, entries[page * shape.len()..][..shape.len()].to_vec())
    }

    pub fn arguments(&self, inputs: &[&[f64]], page: usize) -> Arguments {
        Arguments {
            first: Decomposed::new(self.page(0, inputs[0], page)),
            second: inputs.get(1).map(|entries| self.page(1, entries, page)),
            parameter: self.parameter,
        }
    }

    pub fn evaluate(&self, inputs: &[&[f64]], output: &mut [f64]) {
        for (page, output) in output.chunks_mut(self.shape().len()).enumerate() {
            match (self.atom.expand)(&self.arguments(inputs, page)) {
                Some((value, _)) => output.copy_from_slice(&value.data),
                None => output.fill(f64::NAN),
            }
        }
    }
}

impl PartialEq for MatrixOp {
    fn eq(&self, other: &Self) -> bool {
        self.is(other.atom)
            && (self.shapes, self.pages, self.parameter) == (other.shapes, other.pages, other.parameter)
    }
}

impl fmt::Debug for MatrixOp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} of {} × {}", self.atom.name, self.pages, self.shapes[0])
    }
}
