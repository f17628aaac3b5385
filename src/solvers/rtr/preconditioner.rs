//! Chooses the preconditioner by measured cost. It starts as a diagonal. A factor is bought once slow conjugate
//! gradients have cost as much as it would, and renewed once its age has.

use super::diagonal::Diagonal;
use super::direct::{BLOCKED_SPEEDUP, Direct, MOST_DENSE_ENTRIES};
use super::model::{Model, Step};
use super::stiffness::{self, Block};
use crate::linalg::vector::dot;
use crate::manifold::Manifold;
use crate::problem::{MatrixVariable, Problem};

/// Steps between estimates of the diagonal.
const DIAGONAL_LIFE: usize = 10;
/// A step is slow if this many products gain less than a digit.
const SLOW_PRODUCTS: usize = 20;
const MOST_PRODUCTS: usize = 2000;
/// A slow step counts as the products that this many digits would take at its rate, since more are to come.
const FORESIGHT: f64 = 3.0;

#[derive(Default)]
enum Kind {
    #[default]
    Diagonal,
    Stiffness(Vec<Block>),
    Direct,
}

#[derive(Default)]
pub struct Preconditioner {
    kind: Kind,
    diagonal: Diagonal,
    /// Those that lie on no manifold, and have no stiffness matrix to build on.
    matrices: Vec<MatrixVariable>,
    direct: Option<Direct>,
    /// The steps since the diagonal was estimated.
    age: usize,
    /// The products that a better or a newer preconditioner might have saved.
    wasted: usize,
    /// The least that is, for each new function.
    credit: usize,
    has_looked: bool,
    has_looked_for_stiffness: bool,
    is_outdated: bool,
    /// The multiply-adds of one iteration without a factor, once that is known.
    product_cost: f64,
}

impl Preconditioner {
    pub fn new(Problem { matrices, manifold, smooth, .. }: &Problem) -> Self {
        let forms = smooth.stiffness();
        let mut is_curved = vec![false; matrices.last().map_or(0, |last| last.offset + last.shape.len())];
        for &i in manifold.points().flat_map(|point| point.1).take_while(|_| !matrices.is_empty()) {
            is_curved.get_mut(i).into_iter().for_each(|is_curved| *is_curved = true);
        }
        let is_flat = |it: &MatrixVariable| {
            !is_curved[it.offset..][..it.shape.len()].contains(&true)
                && forms.iter().all(|form| form.offset != it.offset)
        };
        Self { matrices: matrices.iter().copied().filter(is_flat).collect(), ..Self::default() }
    }

    /// One that buys a cheap factor at once.
    pub fn eager() -> Self {
        const CREDIT: usize = 300;
        Self { credit: CREDIT, ..Self::default() }
    }

    pub fn forget(&mut self) {
        (self.age, self.is_outdated) = (DIAGONAL_LIFE, true);
        self.wasted = self.wasted.max(self.credit);
    }

    /// The price of a new direct factor, in iterations.
    fn price(&self) -> f64 {
        let iteration = |it: &Direct| {
            self.product_cost + if matches!(self.kind, Kind::Direct) { it.solve_cost } else { 0.0 }
        };
        self.direct.as_ref().map_or(f64::INFINITY, |direct| direct.cost / iteration(direct))
    }

    pub fn most_products(&self) -> usize {
        match self.kind {
            Kind::Diagonal if !self.has_looked => 2 * SLOW_PRODUCTS,
            Kind::Stiffness(_) => MOST_PRODUCTS,
            _ => (self.price() as usize).clamp(SLOW_PRODUCTS / 2, MOST_PRODUCTS),
        }
    }

    /// Takes in the model's point. Returns a radius if the norm has changed too much for the old one.
    pub fn update(&mut self, model: &mut Model) -> Option<f64> {
        /// The first radius, beside the size of the point.
        const FIRST_SHARE: f64 = 0.125;
        let (is_first, was) = (self.diagonal.inverse.is_empty(), std::mem::discriminant(&self.kind));
        if !self.has_looked && self.wasted > 0 {
            self.look_around(model);
        }
        let is_due = std::mem::take(&mut self.is_outdated) && matches!(self.kind, Kind::Direct)
            || self.wasted as f64 >= self.price();
        match &mut self.kind {
            Kind::Stiffness(blocks) => stiffness::refresh(blocks, model),
            _ if is_due => self.factor(model),
            _ => {}
        }
        if !matches!(self.kind, Kind::Direct) && (is_first || self.age >= DIAGONAL_LIFE) {
            (self.diagonal, self.age) = (Diagonal::new(model, &self.matrices), 0);
        }
        if !is_first && was == std::mem::discriminant(&self.kind) {
            return None;
        }
        let mut step = model.at.riemannian.clone();
        self.apply(model.manifold, &model.at.x, &mut step);
        let length = dot(&step, &model.at.riemannian).sqrt();
        Some(match self.kind {
            Kind::Diagonal if self.diagonal.size > 0.0 => FIRST_SHARE * self.diagonal.size,
            Kind::Direct => 1e3 * length,
            _ => 4.0 * length,
        })
    }

    /// Finds out what there is to buy. Even that has a cost, so it waits for the first slow step.
    fn look_around(&mut self, model: &mut Model) {
        self.has_looked = true;
        // Large points leave no basis sparse.
        let is_large = (model.at.x.len() as f64).powi(2) > MOST_DENSE_ENTRIES;
        if !model.manifold.has_small_points() && (self.try_stiffness(model) || is_large) {
            return;
        }
        let assembly = model.smooth.hessian_assembly();
        // Work beyond this for each unknown is likely to lie in blocked matrix products.
        let streamed = assembly.product_cost.min(100.0 * model.at.x.len() as f64);
        self.product_cost =
            streamed + (assembly.product_cost - streamed) / BLOCKED_SPEEDUP + 20.0 * model.at.x.len() as f64;
        self.direct = Direct::new(model, assembly);
        if !assembly.sparse && self.price() > SLOW_PRODUCTS as f64 {
            self.try_stiffness(model);
        }
    }

    fn try_stiffness(&mut self, model: &mut Model) -> bool {
        let is_new = !std::mem::replace(&mut self.has_looked_for_stiffness, true);
        let blocks = if is_new { stiffness::blocks(model) } else { Vec::new() };
        if blocks.is_empty() {
            return false;
        }
        self.kind = Kind::Stiffness(blocks);
        true
    }

    fn factor(&mut self, model: &mut Model) {
        let Some(direct) = &mut self.direct else { return };
        let was_direct = matches!(std::mem::take(&mut self.kind), Kind::Direct);
        direct.assemble(model);
        let is_paid =
            was_direct && direct.cost.is_finite() || self.wasted as f64 * self.product_cost >= direct.cost;
        if is_paid {
            self.wasted = 0;
            if direct.factor(model) {
                self.kind = Kind::Direct;
            }
        }
    }

    /// Takes in a step, and the share of it that the model foretold well.
    pub fn record(&mut self, step: &Step, share: f64) {
        self.age += 1;
        match (&self.kind, &mut self.direct) {
            (Kind::Direct, Some(direct)) => {
                self.wasted += step.products.saturating_sub(1);
                self.is_outdated |= step.indefinite || share < 1.0;
                direct.damping *= if share == 1.0 { 0.1 } else { (0.5 / share).min(10.0) };
            }
            _ if step.products as f64 > SLOW_PRODUCTS as f64 * (-step.reduction.log10()).max(1.0) => {
                self.wasted +=
                    (FORESIGHT * step.products as f64 / (-step.reduction.log10()).clamp(0.4, 1.5)) as usize;
            }
            _ => {}
        }
    }

    /// Turns a covector into the tangent vector that the preconditioner takes to it.
    pub fn apply(&self, manifold: &Manifold, x: &[f64], w: &mut [f64]) {
        match (&self.kind, &self.direct) {
            (Kind::Direct, Some(direct)) => direct.solve(w),
            (Kind::Stiffness(blocks), _) => {
                let given = w.to_vec();
                if blocks.iter().map(Block::len).sum::<usize>() < w.len() {
                    self.diagonal.scale(manifold, x, w);
                }
                blocks.iter().for_each(|block| block.solve(&given, w));
            }
            _ => return self.diagonal.apply(manifold, x, w),
        }
        manifold.make_tangent(x, w);
    }

    pub fn add_damping(&self, v: &[f64], output: &mut [f64]) {
        if let (Kind::Direct, Some(direct)) = (&self.kind, &self.direct) {
            direct.add_damping(v, output);
        }
    }
}
