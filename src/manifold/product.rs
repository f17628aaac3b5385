//! A product of factors and of Euclidean space, on whole vectors of unknowns.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::{Closure, Factor, Retraction};
use crate::linalg::vector::{add_scaled, gather, norm, scatter};
use crate::linalg::{Dense, Matrix, Sparse};

/// Points of one factor, one after the other.
#[derive(Clone)]
pub(super) struct Run {
    pub factor: Arc<dyn Factor>,
    pub coordinates: Vec<usize>,
    is_contiguous: bool,
    /// The coordinates and the equations of one point.
    pub len: usize,
    pub count: usize,
    pub first_equation: usize,
}

impl Run {
    pub fn read<'a>(&self, whole: &'a [f64]) -> Cow<'a, [f64]> {
        match self.is_contiguous {
            true => Cow::Borrowed(&whole[self.coordinates[0]..][..self.coordinates.len()]),
            false => Cow::Owned(gather(whole, &self.coordinates)),
        }
    }

    /// The places of each point within the run, and of its equations among all.
    pub fn points(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + '_ {
        (0..self.coordinates.len() / self.len).map(|k| {
            let first = self.first_equation + k * self.count;
            (k * self.len..(k + 1) * self.len, first..first + self.count)
        })
    }
}

/// One point's share of an operation's arguments.
struct Local<'a> {
    factor: &'a dyn Factor,
    x: &'a [f64],
    v: &'a [f64],
    rows: Range<usize>,
}

#[derive(Clone)]
pub struct Manifold {
    pub(super) len: usize,
    pub(super) runs: Arc<Vec<Run>>,
    equations: usize,
    pub retraction: Retraction,
}

impl Manifold {
    pub fn euclidean(len: usize) -> Self {
        Self { len, runs: Arc::default(), equations: 0, retraction: Retraction::Polar }
    }

    /// Makes these coordinates, which no other factor has, a point of `factor`.
    pub fn add(&mut self, factor: &Arc<dyn Factor>, coordinates: &[usize]) {
        let (runs, len, count) =
            (Arc::make_mut(&mut self.runs), coordinates.len(), factor.equations().count());
        let is_contiguous = coordinates.is_sorted_by(|a, b| a + 1 == *b);
        match runs.last_mut().filter(|run| Arc::ptr_eq(&run.factor, factor) && run.len == len) {
            Some(run) => {
                run.is_contiguous &=
                    is_contiguous && run.coordinates[0] + run.coordinates.len() == coordinates[0];
                run.coordinates.extend(coordinates);
            }
            None => {
                let (factor, coordinates) = (Arc::clone(factor), coordinates.to_vec());
                runs.push(Run {
                    factor,
                    coordinates,
                    is_contiguous,
                    len,
                    count,
                    first_equation: self.equations,
                });
            }
        }
        self.equations += count;
    }

    #[inline]
    fn read(&self, x: &[f64], v: &[f64], mut visit: impl FnMut(Local, &[usize])) {
        for run in self.runs.iter() {
            let (x, v) = (run.read(x), run.read(v));
            for (own, rows) in run.points() {
                visit(
                    Local { factor: &*run.factor, x: &x[own.clone()], v: &v[own.clone()], rows },
                    &run.coordinates[own],
                );
            }
        }
    }

    #[inline]
    fn write(&self, x: &[f64], v: &[f64], output: &mut [f64], mut visit: impl FnMut(Local, &mut [f64])) {
        for run in self.runs.iter() {
            let own_x = run.read(x);
            let own_v = if std::ptr::eq(x, v) { Cow::Borrowed(&*own_x) } else { run.read(v) };
            let mut copy = (!run.is_contiguous).then(|| gather(output, &run.coordinates));
            let target = copy.as_deref_mut().unwrap_or_else(|| &mut output[run.coordinates[0]..]);
            for (own, rows) in run.points() {
                let local =
                    Local { factor: &*run.factor, x: &own_x[own.clone()], v: &own_v[own.clone()], rows };
                visit(local, &mut target[own]);
            }
            copy.inspect(|copy| scatter(copy, &run.coordinates, output));
        }
    }

    pub fn is_euclidean(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn has_only_spheres(&self) -> bool {
        self.runs.iter().all(|run| run.factor.closure() == Closure::Sphere)
    }

    /// Whether every factor has the metric of the space around it.
    pub fn is_isometric(&self) -> bool {
        self.runs.iter().all(|run| run.factor.squared_scale().is_none())
    }

    /// The coordinates of each point, with its factor.
    pub fn points(&self) -> impl Iterator<Item = (&dyn Factor, &[usize])> {
        self.runs.iter().flat_map(|run| run.coordinates.chunks(run.len).map(|own| (&*run.factor, own)))
    }

    pub fn equations(&self) -> usize {
        self.equations
    }

    pub fn dimension(&self) -> usize {
        self.len - self.equations
    }

    /// c(x).
    pub fn residual(&self, x: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.equations];
        self.read(x, x, |at, _| at.factor.equations().residual(at.x, &mut output[at.rows]));
        output
    }

    /// B(x) v.
    pub fn normal_components(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.equations];
        self.read(x, v, |at, _| at.factor.equations().apply(at.x, at.v, &mut output[at.rows]));
        output
    }

    /// output += factor B(x)ᵀ weights.
    pub fn add_normals(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        self.write(x, x, output, |at, out| {
            at.factor.equations().add_adjoint(at.x, &weights[at.rows], factor, out)
        });
    }

    /// output += factor ∇²(weightsᵀc) v: the Weingarten term of a Riemannian Hessian.
    pub fn add_curvature(&self, v: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        self.write(v, v, output, |at, out| {
            at.factor.equations().add_curvature(at.v, &weights[at.rows], factor, out)
        });
    }

    /// output += the connection's part of the Riemannian Hessian times v.
    pub fn add_connection(&self, x: &[f64], gradient: &[f64], v: &[f64], output: &mut [f64]) {
        if !self.is_isometric() {
            let bent = self.runs.iter().map(|run| run.read(gradient));
            let gradients = bent.collect::<Vec<_>>().concat();
            let mut rest = &gradients[..];
            self.write(x, v, output, |at, out| {
                let own;
                (own, rest) = rest.split_at(at.x.len());
                at.factor.add_connection(at.x, own, at.v, out);
            });
        }
    }

    /// B(x) diag(weights) B(x)ᵀ.
    pub fn gram(&self, x: &[f64], weights: &[f64]) -> Matrix {
        const MOST_DENSE_ROWS: usize = 64;
        let size = self.equations;
        let each_term = |add: &mut dyn FnMut(usize, usize, f64)| {
            self.read(x, weights, |Local { factor, x, v, rows }, _| {
                factor.equations().gram(x, v, &mut |i, j, value| add(rows.start + i, rows.start + j, value));
            });
        };
        if size <= MOST_DENSE_ROWS {
            let mut gram = Dense::zeros(size, size);
            each_term(&mut |i, j, value| gram[(i, j)] += value);
            return gram.into();
        }
        let mut triplets = Vec::new();
        each_term(&mut |i, j, value| triplets.push((i as u32, j as u32, value)));
        Sparse::from_triplets(size, size, &triplets).into()
    }

    /// B(x)ᵀ, and the Hessian of weightsᵀc.
    pub fn assemble(&self, x: &[f64], weights: &[f64]) -> (Sparse, Sparse) {
        let (mut normals, mut hessian) = (Vec::new(), Vec::new());
        self.read(x, x, |Local { factor, x, rows, .. }, own| {
            let (equations, first) = (factor.equations(), rows.start);
            equations.normals(x, &mut |i, k, value| normals.push((own[i] as u32, (first + k) as u32, value)));
            equations.hessian(x.len(), &weights[rows], &mut |i, j, value| {
                hessian.push((own[i] as u32, own[j] as u32, value))
            });
        });
        (
            Sparse::from_triplets(self.len, self.equations, &normals),
            Sparse::from_triplets(self.len, self.len, &hessian),
        )
    }

    /// Takes B(x)ᵀλ out of a gradient or a Hessian product, and returns λ.
    pub fn make_cotangent(&self, x: &[f64], w: &mut [f64]) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.equations];
        self.write(x, x, w, |at, w| at.factor.make_cotangent(at.x, w, &mut multipliers[at.rows]));
        multipliers
    }

    /// Projects a step onto the tangent space at x. It is the adjoint of [`Manifold::make_cotangent`].
    pub fn make_tangent(&self, x: &[f64], v: &mut [f64]) {
        let mut scratch = vec![0.0; self.equations];
        self.write(x, x, v, |at, v| at.factor.make_tangent(at.x, v, &mut scratch[at.rows]));
    }

    /// Applies the inverse of the metric to a covector.
    pub fn raise(&self, x: &[f64], w: &mut [f64]) {
        if !self.is_isometric() {
            self.write(x, x, w, |at, w| at.factor.raise(at.x, w));
        }
    }

    pub fn project(&self, x: &mut [f64]) {
        if !self.is_euclidean() {
            let given = x.to_vec();
            self.write(&given, &given, x, |at, x| at.factor.project(x));
        }
    }

    pub fn retract(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        add_scaled(x, 1.0, v, output);
        self.write(x, v, output, |at, out| at.factor.retract(at.x, at.v, self.retraction, out));
    }

    /// The tangent vector at x that the polar retraction takes to y, if y is near enough to have one. It is y − x
    /// plus a normal vector at y, which a fixed-point iteration finds. Other metrics get it to first order.
    pub fn inverse_retract(&self, x: &[f64], y: &[f64]) -> Option<Vec<f64>> {
        const MOST_ROUNDS: usize = 200;
        let mut v = vec![0.0; x.len()];
        add_scaled(y, -1.0, x, &mut v);
        if !self.is_isometric() {
            self.make_tangent(x, &mut v);
            return Some(v);
        }
        let enough = 1e-13 * norm(&v);
        for _ in 0..MOST_ROUNDS {
            let components = self.normal_components(x, &v);
            if norm(&components) <= enough {
                return Some(v);
            }
            self.add_normals(y, &components, -1.0, &mut v);
        }
        None
    }
}
