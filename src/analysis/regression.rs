//! Recognises f(X) = loss(A X) + ridge and linear terms, where X has one column for each response.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::constraints::Bounds;
use super::pieces::Pieces;
use super::rows::Rows;
use super::weights::{Leaf, WeightedSum};
use super::workspace::Workspace;
use super::{Structure, convexity};
use crate::expression::graph::{Graph, NodeId, Op, Reduction};
use crate::expression::tape::Tape;
use crate::linalg::{Matrix, Sparse};
use crate::order;
use crate::problem::{Form, Regression};

pub struct RegressionForm {
    pub design: Vec<Arc<Matrix>>,
    graph: Graph,
    pub responses: usize,
    /// A function of a variable with one entry for each row of the design and each response.
    loss: NodeId,
    pub loss_is_separable: bool,
    loss_is_convex: bool,
    pub loss_is_quadratic: bool,
    pub ridge: Vec<f64>,
    linear: Vec<f64>,
}

impl RegressionForm {
    pub fn find(mut space: Workspace, smooth: NodeId, unknowns: usize) -> Option<Self> {
        let has_matrix = |&id: &NodeId| {
            matches!(space[id].op, Op::MatMul { .. })
                && space[id].inputs.iter().any(|&input| space.builder.is_constant(input))
        };
        space.builder.reachable(&[smooth]).iter().any(has_matrix).then_some(())?;
        let sum = space.nonlinear_terms(&WeightedSum::of(smooth, 1.0));
        let (mut ridge, mut linear) = (vec![0.0; unknowns], vec![0.0; unknowns]);
        let (affine, nonlinear): (Vec<Leaf>, Vec<Leaf>) =
            sum.leaves.into_iter().partition(|leaf| space.degree(leaf.node) == 1);
        let (mut losses, mut constant) = (Vec::new(), sum.constant);
        for leaf in nonlinear {
            match take_ridge(&space, &leaf, &mut ridge, &mut linear) {
                Some(left_over) => constant += left_over,
                None => losses.push(leaf),
            }
        }
        let (predictor, loss_is_separable) = predictor(&space, &losses)?;
        let rows = space.rows(predictor);
        let Design { blocks, responses, multiples } =
            design(&space, &rows, space.len_of(predictor), unknowns)?;
        let affine = space.spread(&WeightedSum { leaves: affine, constant }, |node| node != predictor);
        for leaf in affine.leaves {
            match space[leaf.node].op {
                _ if leaf.node == predictor => losses.push(leaf),
                Op::Variable { offset } => {
                    linear[offset..].iter_mut().zip(leaf.weights).for_each(|(sum, weight)| *sum += weight)
                }
                _ => return None,
            }
        }
        let shape = space[predictor].shape;
        let (total, constant) = (space.total(&losses), space.builder.scalar(affine.constant));
        let multiples = space.constant(shape, multiples);
        let offsets = space.constant(shape, (0..shape.len()).map(|k| rows.row(k).constant).collect());
        let builder = &mut space.builder;
        let (total, fitted) = (builder.add(total, constant), builder.variable(0, shape));
        let scaled = builder.multiply(multiples, fitted);
        let replacement = builder.add(scaled, offsets);
        let loss = builder.substitute(&[total], &HashMap::from([(predictor, replacement)]))[0];
        // Summing may have rewritten a term so that it no longer passes through the predictor.
        reads_only(&space, total, predictor).then_some(())?;
        let proof = convexity::prove(
            &mut space,
            &WeightedSum::of(loss, 1.0),
            &Pieces::default(),
            &Bounds::none(shape.len()),
        );
        let loss_is_quadratic = space.degree(loss) <= 2;
        let loss_is_convex = proof.doubt.is_none() && proof.means.is_empty();
        // What the solvers add for the wider forms needs convexity.
        if !loss_is_convex && (responses > 1 || !loss_is_separable) {
            return None;
        }
        Some(Self {
            design: blocks,
            responses,
            loss_is_separable,
            graph: space.builder.into_graph(),
            loss,
            loss_is_convex,
            loss_is_quadratic,
            ridge,
            linear,
        })
    }

    pub fn instance(&self) -> Regression {
        Regression {
            design: self.design.clone(),
            loss: Box::new(Tape::new(
                &self.graph,
                &[self.loss],
                self.design[0].shape().rows * self.responses,
            )),
            responses: self.responses,
            loss_is_separable: self.loss_is_separable,
            loss_is_convex: self.loss_is_convex,
            loss_is_quadratic: self.loss_is_quadratic,
            ridge: self.ridge.clone(),
            linear: self.linear.clone(),
            last_prediction: Default::default(),
        }
    }
}

impl Structure {
    /// The form of a convex quadratic f, even where the problem has rows.
    pub fn regression_beside_rows(&self, form: Form) -> Option<Regression> {
        let formulation = self.formulation(form);
        if !self.is_convex() || formulation.degree > 2 || !formulation.has_affine_rows {
            return None;
        }
        let space = Workspace::new(formulation.builder.clone());
        RegressionForm::find(space, formulation.smooth, self.unknowns).map(|found| found.instance())
    }
}

/// Whether `root` depends on the unknowns through `gate` alone.
fn reads_only(space: &Workspace, root: NodeId, gate: NodeId) -> bool {
    let (mut pending, mut seen) = (vec![root], HashSet::from([gate]));
    while let Some(id) = pending.pop() {
        if seen.insert(id) {
            if matches!(space[id].op, Op::Variable { .. }) {
                return false;
            }
            pending.extend(&space[id].inputs);
        }
    }
    true
}

/// Adds a leaf to `ridge` and `linear` if it is a sum of squares of single unknowns, and returns its constant.
fn take_ridge(space: &Workspace, leaf: &Leaf, ridge: &mut [f64], linear: &mut [f64]) -> Option<f64> {
    (space.degree(leaf.node) == 2).then_some(())?;
    let rows = space.rows(leaf.node);
    let weighted = || {
        leaf.weights
            .iter()
            .enumerate()
            .filter(|entry| *entry.1 != 0.0)
            .map(|(k, &weight)| (weight, rows.row(k)))
    };
    let is_ridge = weighted().all(|(weight, row)| {
        row.terms.iter().all(|term| term.centre.is_some() && weight * term.coefficient > 0.0)
    });
    is_ridge.then_some(())?;
    let mut constant = 0.0;
    for (weight, row) in weighted() {
        constant += weight * row.constant;
        for term in row.terms.iter() {
            let (unknown, centre, curvature) =
                (space.unknown(term.source)?, term.centre?, 2.0 * weight * term.coefficient);
            ridge[unknown] += curvature;
            linear[unknown] -= curvature * centre;
            constant += curvature * centre * centre / 2.0;
        }
    }
    Some(constant)
}

/// The one affine node of which all `losses` are functions, and whether they are sums of entrywise ones.
fn predictor(space: &Workspace, losses: &[Leaf]) -> Option<(NodeId, bool)> {
    let varying = |id: NodeId| space[id].inputs.iter().copied().filter(|&input| space.degree(input) > 0);
    let mut pending = Vec::new();
    for leaf in losses {
        match space[leaf.node].op {
            Op::Reduce(Reduction::SumSq, _) | Op::Dot => pending.extend(varying(leaf.node)),
            _ => pending.push(leaf.node),
        }
    }
    let (mut found, mut is_separable, mut seen) = (None, true, HashSet::new());
    while let Some(id) = pending.pop() {
        if !seen.insert(id) {
            continue;
        }
        let keeps_entries = matches!(space[id].op, Op::Unary(_) | Op::Binary(_) | Op::Reshape)
            && varying(id).all(|input| space.len_of(input) == space.len_of(id));
        let is_affine = space.degree(id) == 1;
        if !is_affine || keeps_entries && varying(id).count() == 1 {
            is_separable &= keeps_entries;
            pending.extend(varying(id));
        } else if *found.get_or_insert(id) != id {
            return None;
        }
    }
    Some((found?, is_separable))
}

/// A constant matrix times consecutive unknowns.
struct Product {
    first: usize,
    matrix: Arc<Matrix>,
    responses: usize,
    /// Its coefficient in each row of the predictor.
    multiples: Vec<f64>,
}

/// The first unknown, if a node's entries are multiples of consecutive ones, and those multiples unless all are 1.
fn consecutive(space: &Workspace, id: NodeId) -> Option<(usize, Option<Vec<f64>>)> {
    if let Op::Variable { offset } = space[id].op {
        return Some((offset, None));
    }
    let rows = space.rows(id);
    let first = space.selection(rows.row(0))?.unknown;
    let scale = |k| {
        space
            .selection(rows.row(k))
            .filter(|it| it.unknown == first + k && it.offset == 0.0)
            .map(|it| it.scale)
    };
    let scales: Vec<f64> = (0..space.len_of(id)).map(scale).collect::<Option<_>>()?;
    Some((first, scales.iter().any(|&scale| scale != 1.0).then_some(scales)))
}

fn product(space: &Workspace, id: NodeId, len: usize) -> Option<Product> {
    let (Op::MatMul { transpose_left, transpose_right }, inputs) = (space[id].op.clone(), &space[id].inputs)
    else {
        return None;
    };
    let side = (0..2).find(|&side| space.builder.is_constant(inputs[side]))?;
    let matrix = space.builder.as_constant(inputs[side])?;
    let transposed = if side == 0 { transpose_left } else { !transpose_right };
    let shape = if transposed { matrix.shape().transposed() } else { matrix.shape() };
    let responses = len.checked_div(shape.rows)?;
    let is_by_columns = responses == 1 || side == 0 && !transpose_right;
    if !is_by_columns || space.len_of(id) != len || space.len_of(inputs[1 - side]) != shape.cols * responses {
        return None;
    }
    let (first, scales) =
        consecutive(space, inputs[1 - side]).filter(|it| it.1.is_none() || responses == 1)?;
    let mut matrix = if transposed { Arc::new(matrix.transposed()) } else { matrix.clone() };
    if let Some(scales) = scales {
        matrix = Arc::new(matrix.times(&Sparse::from_diagonal(scales).into()));
    }
    Some(Product { first, matrix, responses, multiples: vec![0.0; len] })
}

struct Design {
    blocks: Vec<Arc<Matrix>>,
    responses: usize,
    /// The multiple of each entry of A X that the predictor holds.
    multiples: Vec<f64>,
}

/// B, if the given columns of a matrix are those of I ⊗ B.
fn shared_block(whole: &Sparse, columns: Range<usize>, responses: usize) -> Option<Matrix> {
    let (rows, count) = (whole.rows / responses, columns.len() / responses);
    let mut block = Sparse::with_rows(rows);
    for j in columns.start..columns.start + count {
        let is_copy = |k: usize| {
            whole.entries(j).all(|entry| entry.0 < rows)
                && whole.entries(j + k * count).eq(whole.entries(j).map(|(i, value)| (i + k * rows, value)))
        };
        if !(1..responses).all(is_copy) {
            return None;
        }
        block.push_column(whole.entries(j));
    }
    let is_full = block.values.len() == block.shape().len();
    (count * responses == columns.len()).then(|| if is_full { block.to_dense().into() } else { block.into() })
}

fn design(space: &Workspace, rows: &Rows, len: usize, unknowns: usize) -> Option<Design> {
    let (mut products, mut direct) = (BTreeMap::new(), Vec::new());
    for (k, term) in
        (0..len).flat_map(|k| (0..rows.row(k).terms.len()).map(move |at| (k, rows.row(k).terms[at])))
    {
        if let Some(unknown) = space.unknown(term.source) {
            direct.push((k, unknown, term.coefficient));
            continue;
        }
        (term.source.entry == k).then_some(())?;
        let found = match products.entry(term.source.node) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => slot.insert(product(space, term.source.node, len)?),
        };
        found.multiples[k] = term.coefficient;
    }
    let mut products: Vec<Product> = products.into_values().collect();
    order::sort_by_number(&mut products, |product| product.first as f64);
    // The largest matrix is shared as it is, and the others are scaled to match.
    let largest = products.iter().max_by_key(|product| product.matrix.stored().len());
    let multiples = largest.map_or_else(|| vec![1.0; len], |product| product.multiples.clone());
    let responses = largest.map_or(1, |product| product.responses);
    (!multiples.contains(&0.0) && rows.row(0).constant.is_finite()).then_some(())?;
    let triplets: Vec<_> =
        direct.iter().map(|&(k, j, value)| (k as u32, j as u32, value / multiples[k])).collect();
    let loose = Sparse::from_triplets(len, unknowns, &triplets);
    let (mut blocks, mut next) = (Vec::new(), 0);
    let fill = |blocks: &mut Vec<Arc<Matrix>>, columns: Range<usize>| {
        if !columns.is_empty() {
            blocks.push(Arc::new(shared_block(&loose, columns, responses)?));
        }
        Some(())
    };
    for Product { first, matrix, responses: own_responses, multiples: own } in products {
        if own_responses != responses || responses > 1 && own != multiples {
            return None;
        }
        let end = first + matrix.shape().cols * responses;
        (next <= first && loose.starts[first] == loose.starts[end]).then_some(())?;
        fill(&mut blocks, next..first)?;
        let ratios =
            || Matrix::from(Sparse::from_diagonal(own.iter().zip(&multiples).map(|(a, b)| a / b).collect()));
        blocks.push(if own == multiples { matrix } else { Arc::new(ratios().times(&matrix)) });
        next = end;
    }
    fill(&mut blocks, next..unknowns)?;
    Some(Design { blocks, responses, multiples })
}
