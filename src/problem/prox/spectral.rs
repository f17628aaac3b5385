//! A term of a matrix's singular values or eigenvalues: the nuclear norm with its ball and cone, rank,
//! Stiefel manifolds and the positive semidefinite cone.
//!
//! A complex matrix A + iB is handled as the real [A, −B; B, A], which has each singular value twice.

use super::spectral_map::{EigenMap, RealForm, SingularMap};
use super::term::{Recorder, Term};
use super::{Builder, Coupling, Derivative, ProxSum, Scalar};
use crate::linalg::random::Random;
use crate::linalg::{Dense, Eigen, Shape, vector};
use crate::problem::cones::{ConicForm, Member};

/// The coordinates are the real parts by columns, the imaginary parts, and any that `spectrum` has
/// beyond the singular values.
#[derive(Clone)]
pub struct Spectral {
    name: &'static str,
    layout: RealForm,
    /// The matrix is held symmetric or Hermitian, and the spectrum is its eigenvalues.
    symmetric: bool,
    /// The term of the spectrum, which must not depend on its order.
    pub(super) spectrum: ProxSum,
}

/// Below this share of the largest singular value, the vectors of a complex matrix are too
/// uncertain to give a polar factor that is complex itself.
const NEARLY_SINGULAR: f64 = 1e-6;

impl Spectral {
    /// `each` acts on every singular value, and `joint` on them all.
    pub fn new(
        name: &'static str,
        shape: Shape,
        complex: bool,
        each: Scalar,
        joint: Option<Coupling>,
    ) -> Self {
        let count = shape.rows.min(shape.cols) + usize::from(matches!(joint, Some(Coupling::L1Cone(_))));
        let mut spectrum = Builder::new(count);
        for k in 0..count {
            spectrum.add_scalar(k, each);
        }
        if let Some(joint) = joint {
            spectrum.add_unit(joint, &(0..count).collect::<Vec<_>>(), &[]);
        }
        Self { name, layout: RealForm { shape, complex }, symmetric: false, spectrum: spectrum.finish() }
    }

    pub fn stiefel(shape: Shape, complex: bool) -> Self {
        Self::new("Stiefel manifold", shape, complex, Scalar::between(1.0, 1.0), None)
    }

    pub fn psd(size: usize, complex: bool) -> Self {
        let nonnegative = Scalar::between(0.0, f64::INFINITY);
        Self { symmetric: true, ..Self::new("psd cone", Shape::new(size, size), complex, nonnegative, None) }
    }

    pub fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    /// The sum of two terms of the same matrix, where their spectra's terms merge.
    pub(super) fn plus(&self, other: &Spectral) -> Option<Spectral> {
        (self.layout == other.layout && self.spectrum.len() == other.spectrum.len()).then_some(())?;
        let symmetric = self.symmetric || other.symmetric;
        let name = if symmetric {
            "psd cone with a term of the eigenvalues"
        } else {
            "terms of the singular values"
        };
        Some(Spectral {
            name,
            layout: self.layout,
            symmetric,
            spectrum: self.spectrum.plus(&other.spectrum)?,
        })
    }

    fn shrink(&self, values: &[f64], step: f64) -> (Vec<f64>, Derivative) {
        let (mut shrunk, mut derivative) = (vec![0.0; values.len()], Derivative::default());
        self.spectrum.prox_with_derivative(values, &vec![step; values.len()], &mut shrunk, &mut derivative);
        (shrunk, derivative)
    }

    fn symmetric_prox(&self, x: &mut [f64], step: f64, recorder: &mut Recorder) -> Option<()> {
        let (layout, given) = (self.layout, self.layout.unfold(x));
        let symmetric = Dense::from_fn(given.rows, given.rows, |i, j| (given[(i, j)] + given[(j, i)]) / 2.0);
        let eigen = symmetric.symmetric_eigen()?;
        let before: Vec<f64> = eigen.values.iter().step_by(layout.copies()).copied().collect();
        let (after, derivative) = self.shrink(&before, step);
        let values = (0..given.rows).map(|k| after[k / layout.copies()]).collect();
        let shrunk = Eigen { values, vectors: eigen.vectors };
        layout.fold(&if after == before { symmetric } else { shrunk.map(|value| value) }, x);
        recorder.spectral(0..x.len(), EigenMap { layout, before, after: shrunk, derivative });
        Some(())
    }

    fn singular_prox(&self, x: &mut [f64], step: f64, recorder: &mut Recorder) -> Option<()> {
        let (matrix, rest) = x.split_at_mut(self.layout.len());
        let mut svd = self.layout.unfold(matrix).svd()?;
        let (largest, smallest) = (*svd.values.first()?, *svd.values.last()?);
        if self.layout.complex && !self.allows_zero() && smallest <= NEARLY_SINGULAR * largest {
            let size = if largest > 0.0 { NEARLY_SINGULAR * largest } else { 1.0 };
            vector::axpy(size, &Random::new(0).normals(matrix.len()), matrix);
            let rough = self.layout.unfold(matrix).svd()?;
            self.layout.fold(&Dense::product(rough.u.view(), rough.v.view().transpose()), matrix);
            svd = self.layout.unfold(matrix).svd()?;
        }
        let copies = self.layout.copies();
        let before: Vec<f64> = svd.values.iter().step_by(copies).chain(rest.iter()).copied().collect();
        let (after, derivative) = self.shrink(&before, step);
        if after != before {
            let kept: Vec<usize> = (0..svd.values.len()).filter(|k| after[k / copies] != 0.0).collect();
            let (mut u, v) = (svd.u.select_columns(&kept), svd.v.select_columns(&kept));
            kept.iter().enumerate().for_each(|(j, k)| vector::scale(after[k / copies], u.col_mut(j)));
            self.layout.fold(&Dense::product(u.view(), v.view().transpose()), matrix);
            rest.copy_from_slice(&after[after.len() - rest.len()..]);
        }
        recorder.spectral(0..x.len(), SingularMap { layout: self.layout, svd, after, derivative });
        Some(())
    }
}

impl Term for Spectral {
    fn name(&self) -> String {
        self.name.into()
    }

    fn prox(&self, x: &mut [f64], step: f64, _entries: &[Scalar], recorder: &mut Recorder) {
        let done = match self.symmetric {
            true => self.symmetric_prox(x, step, recorder),
            false => self.singular_prox(x, step, recorder),
        };
        if done.is_none() {
            x.fill(f64::NAN);
        }
    }

    fn value(&self, x: &[f64], _entries: &[Scalar]) -> f64 {
        if !self.spectrum.has_penalty() {
            return 0.0;
        }
        let Some(values) = self.layout.unfold(x).singular_values() else { return f64::NAN };
        let shape = self.layout.shape;
        let noise = vector::max_abs(&values) * f64::EPSILON * shape.rows.max(shape.cols) as f64;
        let values = values.into_iter().step_by(self.layout.copies());
        self.spectrum.value(&values.map(|value| if value > noise { value } else { 0.0 }).collect::<Vec<_>>())
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        let size = self.layout.shape.rows;
        let is_cone = self.spectrum.is_separable()
            && self
                .spectrum
                .scalars()
                .runs(0..self.spectrum.len())
                .all(|run| run.1 == Scalar::between(0.0, f64::INFINITY));
        if !(self.symmetric && is_cone) {
            return None;
        }
        if !self.layout.complex {
            form.symmetric_semidefinite(size, members);
            return Some(());
        }
        let (re, im) = members.split_at(size * size);
        for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            form.identify(re[i + j * size], re[j + i * size]);
            form.identify(im[i + j * size], im[j + i * size].times(-1.0));
        }
        form.semidefinite(2 * size, |i, j| {
            let k = i % size + j % size * size;
            match (i < size, j < size) {
                (true, false) => im[k].times(-1.0),
                (false, true) => im[k],
                _ => re[k],
            }
        });
        Some(())
    }

    fn is_convex(&self) -> bool {
        self.spectrum.is_convex() && self.allows_zero()
    }

    fn is_set(&self) -> bool {
        self.spectrum.constrained().contains(&true)
    }

    fn allows_zero(&self) -> bool {
        self.spectrum.allows_zero()
    }
}
