//! Least squares on a few unknowns through their Gram matrix. Where that is too dear to form, a rounded copy of
//! their columns stands in for it.

use std::collections::HashMap;

use super::Placing;
use crate::linalg::vector::{add_scaled, axpy, dot, gather};
use crate::linalg::{Dense, Matrix, RoundedGram, weighted_products};
use crate::problem::{Assembly, Regression, Smooth};

/// The products of the features that have been asked for so far. A working set changes little, so few are new.
#[derive(Default)]
pub struct KnownProducts {
    /// The loss's weight of each row. It stays empty if the responses differ in it.
    weights: Option<Vec<f64>>,
    features: Vec<usize>,
    places: HashMap<usize, usize>,
    /// For each of `features`, its products with itself and those before it.
    products: Vec<Vec<f64>>,
}

impl KnownProducts {
    fn gram(&mut self, columns: &[&[f64]], wanted: &[usize]) -> Dense {
        let new: Vec<usize> = wanted.iter().copied().filter(|j| !self.places.contains_key(j)).collect();
        if !new.is_empty() {
            let all: Vec<&[f64]> = new.iter().chain(&self.features).map(|&j| columns[j]).collect();
            let products = weighted_products(&all, new.len(), self.weights.as_deref().unwrap_or_default());
            for (k, &j) in new.iter().enumerate() {
                let (of_new, of_old) = products.col(k).split_at(new.len());
                self.places.insert(j, self.features.len());
                self.features.push(j);
                self.products.push([of_old, &of_new[..=k]].concat());
            }
        }
        let places: Vec<usize> = wanted.iter().map(|j| self.places[j]).collect();
        Dense::from_fn(wanted.len(), wanted.len(), |i, j| {
            self.products[places[i].max(places[j])][places[i].min(places[j])]
        })
    }
}

enum Gram {
    Formed(Matrix),
    Rounded(RoundedGram),
}

/// f(c + d) = f(c) + ∇f(c)ᵀd + ½dᵀ(AᵀWA + ridge)d. Near its centre c, it is as accurate as f. With rounded columns the
/// centre follows the iterates, so that the error of a product shrinks with the steps.
pub struct GramFit {
    gram: Gram,
    placing: Placing,
    ridge: Vec<f64>,
    centre: Vec<f64>,
    at_centre: (f64, Vec<f64>),
    /// The current point, its value, and the change of the gradient on the way to it.
    x: Vec<f64>,
    value: f64,
    image: Vec<f64>,
}

impl Regression {
    /// For ascending unknowns outside which x is zero. `smooth` is f. `None` unless the loss is a weighted sum
    /// of squares, and the matrix costs less than the products with A that it saves, or `may_round`.
    pub fn gram_fit(
        &mut self,
        known: &mut KnownProducts,
        unknowns: &[usize],
        (smooth, x): (&mut dyn Smooth, &[f64]),
        may_round: bool,
    ) -> Option<GramFit> {
        /// A Gram matrix of this many columns costs as much as a solve by products with one response.
        const MOST_NEW: f64 = 600.0;
        /// With fewer entries in the chosen columns, there is nothing to save.
        const FEWEST_ENTRIES: usize = 20_000;
        let (rows, placing) = (self.rows(), self.placing(unknowns));
        let new = placing.features.iter().filter(|j| !known.places.contains_key(j)).count();
        let pays = placing.features.len() <= rows && new as f64 <= MOST_NEW * (self.responses as f64).sqrt();
        let is_large = rows * placing.features.len() >= FEWEST_ENTRIES;
        if !(is_large
            && (pays || may_round && self.responses == 1)
            && self.loss_is_quadratic
            && self.loss_is_separable
            && self.is_dense())
        {
            return None;
        }
        let weights = known.weights.get_or_insert_with(|| {
            let mut weights = self.loss_weights(&vec![0.0; rows * self.responses]);
            let is_shared = weights.chunks(rows).all(|own| own == &weights[..rows]);
            weights.truncate(if is_shared { rows } else { 0 });
            weights
        });
        if weights.is_empty() {
            return None;
        }
        let columns = self.columns()?;
        let gram = match pays {
            true => Gram::Formed(known.gram(&columns, &placing.features).into()),
            false => Gram::Rounded(RoundedGram::new(
                &placing.features.iter().map(|&j| columns[j]).collect::<Vec<_>>(),
                weights,
            )),
        };
        let (value, mut gradient) = (smooth.value(x), vec![0.0; x.len()]);
        smooth.gradient(&mut gradient);
        Some(GramFit {
            gram,
            placing,
            ridge: gather(&self.ridge, unknowns),
            centre: gather(x, unknowns),
            at_centre: (value, gather(&gradient, unknowns)),
            x: gather(x, unknowns),
            value,
            image: vec![0.0; unknowns.len()],
        })
    }
}

impl GramFit {
    /// The relative error of its Hessian.
    pub fn error(&self) -> f64 {
        if matches!(self.gram, Gram::Rounded(_)) { RoundedGram::ERROR } else { f64::EPSILON }
    }

    fn multiply(&self, v: &[f64], output: &mut [f64]) {
        let mut image = self.placing.spread(&[]);
        match &self.gram {
            _ if v.iter().all(|&entry| entry == 0.0) => {}
            Gram::Formed(gram) => gram.apply(&self.placing.spread(v), &mut image),
            Gram::Rounded(gram) => gram.apply(v, &mut image),
        }
        self.placing.collect(&image, output);
        (0..output.len()).for_each(|j| output[j] += self.ridge[j] * v[j]);
    }
}

impl Smooth for GramFit {
    fn value(&mut self, x: &[f64]) -> f64 {
        let (mut step, mut image) = (x.to_vec(), std::mem::take(&mut self.image));
        axpy(-1.0, &self.centre, &mut step);
        self.multiply(&step, &mut image);
        self.value = self.at_centre.0 + (dot(&self.at_centre.1, &step) + 0.5 * dot(&image, &step));
        self.x.copy_from_slice(x);
        self.image = image;
        self.value
    }

    fn gradient(&mut self, output: &mut [f64]) {
        add_scaled(&self.at_centre.1, 1.0, &self.image, output);
        if matches!(self.gram, Gram::Rounded(_)) {
            self.centre.copy_from_slice(&self.x);
            self.at_centre = (self.value, output.to_vec());
            self.image.fill(0.0);
        }
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.multiply(direction, output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let entries = (self.ridge.len() as f64).powi(2);
        let (cost, product_cost) = match &self.gram {
            Gram::Formed(gram) => (entries, (gram.stored().len() * self.placing.responses) as f64),
            Gram::Rounded(gram) => ((gram.len() * self.ridge.len()) as f64, gram.len() as f64),
        };
        Assembly { sparse: false, entries, cost, product_cost, constant: true }
    }

    fn hessian(&mut self) -> Matrix {
        match &self.gram {
            Gram::Formed(gram) => {
                Matrix::from(self.placing.assemble(|_| gram.dense().into_owned())).plus_diagonal(&self.ridge)
            }
            Gram::Rounded(_) => {
                Dense::of_operator(self.ridge.len(), &mut |v, output| self.multiply(v, output)).into()
            }
        }
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        let mut diagonal = vec![0.0; self.ridge.len()];
        let of_features = match &self.gram {
            Gram::Formed(gram) => gram.diagonal(),
            Gram::Rounded(gram) => gram.diagonal.clone(),
        };
        self.placing.collect(&of_features.repeat(self.placing.responses), &mut diagonal);
        axpy(1.0, &self.ridge, &mut diagonal);
        Some(diagonal)
    }
}
