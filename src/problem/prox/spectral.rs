//! A term of a matrix's singular values or eigenvalues: the nuclear norm with its ball and cone, rank,
//! Stiefel manifolds and the positive semidefinite cone.
//!
//! A complex matrix A + iB is handled as the real [A, −B; B, A], which has each singular value twice.

use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use super::spectral_map::{EigenMap, RealForm, Shrunk, SingularMap};
use super::term::{Recorder, Term};
use super::{Builder, Coupling, Derivative, Penalty, ProxSum, Scalar};
use crate::linalg::random::Random;
use crate::linalg::{Dense, Eigen, Shape, Svd, vector};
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
    recent: Arc<Recent>,
}

/// The last decompositions. A solver and the verifier ask for the prox, its derivative and the value at the same
/// points, and each would otherwise decompose anew.
#[derive(Default)]
struct Recent {
    eigen: Last<Eigen>,
    svd: Last<Svd>,
    /// The singular values of the last result, or of the last matrix whose value was asked for.
    values: [Last<Vec<f64>>; 2],
}

/// An input and its result. Each thread keeps its own, since solves from several starts share the term.
struct Last<T>(Mutex<Vec<Entry<T>>>);
type Entry<T> = (ThreadId, Vec<f64>, Arc<T>);

impl<T> Default for Last<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Last<T> {
    fn get(&self, key: &[f64]) -> Option<Arc<T>> {
        let (entries, own) = (self.0.lock().ok()?, thread::current().id());
        entries.iter().find(|entry| entry.0 == own && entry.1 == key).map(|entry| Arc::clone(&entry.2))
    }

    fn set(&self, key: &[f64], value: T) -> Arc<T> {
        let (value, own) = (Arc::new(value), thread::current().id());
        if let Ok(mut entries) = self.0.lock() {
            entries.retain(|entry| entry.0 != own);
            entries.push((own, key.to_vec(), Arc::clone(&value)));
        }
        value
    }
}

/// Below this share of the largest singular value, the vectors of a complex matrix are too
/// uncertain to give a polar factor that is complex itself.
const NEARLY_SINGULAR: f64 = 1e-6;

/// From this size on, singular values are first sought through the Gram matrix.
const FEWEST_VALUES: usize = 32;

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
        Self {
            name,
            layout: RealForm { shape, complex },
            symmetric: false,
            spectrum: spectrum.finish(),
            recent: Arc::default(),
        }
    }

    pub fn stiefel(shape: Shape, complex: bool) -> Self {
        Self::new("Stiefel manifold", shape, complex, Scalar::between(1.0, 1.0), None)
    }

    pub fn psd(size: usize, complex: bool) -> Self {
        let nonnegative = Scalar::between(0.0, f64::INFINITY);
        Self { symmetric: true, ..Self::new("psd cone", Shape::new(size, size), complex, nonnegative, None) }
    }

    pub fn shape(&self) -> Shape {
        self.layout.shape
    }

    pub fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    /// The shape and the weight, if it is a multiple of a real matrix's nuclear norm.
    pub fn as_nuclear_norm(&self) -> Option<(Shape, f64)> {
        let (terms, is_plain) = (self.spectrum.scalars(), !self.symmetric && !self.layout.complex);
        let is_norm = |k: usize| terms[k] == Scalar::penalized(Penalty::Abs, terms[0].weight);
        (is_plain
            && self.spectrum.is_separable()
            && (0..terms.len()).all(is_norm)
            && self.spectrum.has_penalty())
        .then(|| (self.layout.shape, terms[0].weight))
    }

    /// Whether it is the semidefinite cone alone.
    pub fn is_cone(&self) -> bool {
        let is_sign = |run: (_, Scalar)| run.1 == Scalar::between(0.0, f64::INFINITY);
        self.symmetric
            && self.spectrum.is_separable()
            && self.spectrum.scalars().runs(0..self.spectrum.len()).all(is_sign)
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
            recent: Arc::default(),
        })
    }

    fn shrink(&self, before: Vec<f64>, step: f64) -> Shrunk {
        let (mut after, mut derivative) = (vec![0.0; before.len()], Derivative::default());
        self.spectrum.prox_with_derivative(&before, &vec![step; before.len()], &mut after, &mut derivative);
        Shrunk { layout: self.layout, before, after, derivative }
    }

    fn symmetric_prox(&self, x: &mut [f64], step: f64, recorder: &mut Recorder) -> Option<()> {
        let (layout, mut matrix) = (self.layout, self.layout.unfold(x).symmetric_part());
        let eigen = match self.recent.eigen.get(&matrix.data) {
            Some(known) => known,
            None => self.recent.eigen.set(&matrix.data, matrix.symmetric_eigen()?),
        };
        let shrunk = self.shrink(eigen.values.iter().step_by(layout.copies()).copied().collect(), step);
        if shrunk.after != shrunk.before {
            let after = |k: usize| shrunk.after[k / layout.copies()];
            let kept: Vec<usize> = (0..matrix.rows).filter(|&k| after(k) != 0.0).collect();
            let values = kept.iter().map(|&k| after(k)).collect();
            matrix = Eigen { values, vectors: eigen.vectors.select_columns(&kept) }.map(|value| value);
        }
        layout.fold(&matrix, x);
        recorder.spectral(0..x.len(), EigenMap { shrunk, eigen });
        Some(())
    }

    /// A decomposition that is accurate in all that the prox keeps, with that prox.
    fn decompose(&self, x: &[f64], step: f64) -> Option<(Arc<Svd>, Shrunk)> {
        /// The Gram matrix serves values down to this share of the largest.
        const LEAST_KEPT: f64 = 1e-2;
        let (matrix, rest) = x.split_at(self.layout.len());
        let shrink = |svd: &Svd| {
            self.shrink(svd.values.iter().step_by(self.layout.copies()).chain(rest).copied().collect(), step)
        };
        if self.spectrum.len() >= FEWEST_VALUES && self.allows_zero() && !self.layout.complex {
            let svd = match self.recent.svd.get(matrix) {
                Some(known) => known,
                None => self.recent.svd.set(matrix, self.layout.unfold(matrix).leading_svd()?),
            };
            let shrunk = shrink(&svd);
            let is_resolved =
                |(value, after): (&f64, &f64)| *after == 0.0 || *value >= LEAST_KEPT * svd.values[0];
            if svd.values.iter().zip(&shrunk.after).all(is_resolved) {
                return Some((svd, shrunk));
            }
        }
        let svd = self.layout.unfold(matrix).svd()?;
        let shrunk = shrink(&svd);
        Some((Arc::new(svd), shrunk))
    }

    fn singular_prox(&self, x: &mut [f64], step: f64, recorder: &mut Recorder) -> Option<()> {
        let (mut svd, mut shrunk) = self.decompose(x, step)?;
        let (len, copies) = (self.layout.len(), self.layout.copies());
        let (largest, smallest) = (*svd.values.first()?, *svd.values.last()?);
        if self.layout.complex && !self.allows_zero() && smallest <= NEARLY_SINGULAR * largest {
            let size = if largest > 0.0 { NEARLY_SINGULAR * largest } else { 1.0 };
            vector::axpy(size, &Random::new(0).normals(len), &mut x[..len]);
            let rough = self.layout.unfold(x).svd()?;
            self.layout.fold(&Dense::product(rough.u.view(), rough.v.view().transpose()), x);
            (svd, shrunk) = self.decompose(x, step)?;
        }
        let (matrix, rest) = x.split_at_mut(len);
        let after = &shrunk.after;
        if *after != shrunk.before {
            let kept: Vec<usize> = (0..svd.values.len()).filter(|k| after[k / copies] != 0.0).collect();
            let (mut u, v) = (svd.u.select_columns(&kept), svd.v.select_columns(&kept));
            kept.iter().enumerate().for_each(|(j, k)| vector::scale(after[k / copies], u.col_mut(j)));
            self.layout.fold(&Dense::product(u.view(), v.view().transpose()), matrix);
            rest.copy_from_slice(&after[after.len() - rest.len()..]);
        }
        if self.spectrum.has_penalty() {
            self.recent.values[0].set(matrix, after[..after.len() - rest.len()].to_vec());
        }
        recorder.spectral(0..x.len(), SingularMap { shrunk, svd });
        Some(())
    }

    fn singular_values(&self, matrix: &[f64]) -> Option<Arc<Vec<f64>>> {
        let [of_result, of_value] = &self.recent.values;
        // The next prox replaces the last result, whose value may be asked for again.
        let kept = || of_result.get(matrix).map(|known| of_value.set(matrix, known.to_vec()));
        if let Some(known) = of_value.get(matrix).or_else(kept) {
            return Some(known);
        }
        let (unfolded, shape) = (self.layout.unfold(matrix), self.layout.shape);
        let is_large = self.spectrum.len() >= FEWEST_VALUES;
        let values = if is_large { unfolded.rough_singular_values() } else { unfolded.singular_values() }?;
        let noise = vector::max_abs(&values) * f64::EPSILON * shape.rows.max(shape.cols) as f64;
        let values = values.into_iter().step_by(self.layout.copies());
        Some(of_value.set(matrix, values.map(|value| if value > noise { value } else { 0.0 }).collect()))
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
        self.singular_values(&x[..self.layout.len()]).map_or(f64::NAN, |values| self.spectrum.value(&values))
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        let size = self.layout.shape.rows;
        if !self.is_cone() {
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
