//! Recognises f(x) = loss(A x) + ridge and linear terms, where the loss is a sum over the entries of A x.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::constraints::Bounds;
use super::convexity;
use super::pieces::Pieces;
use super::rows::Rows;
use super::weights::{Leaf, WeightedSum};
use super::workspace::Workspace;
use crate::expression::graph::{Graph, NodeId, Op, Reduction};
use crate::expression::tape::Tape;
use crate::linalg::{Matrix, Shape, Sparse};
use crate::problem::Regression;

pub struct RegressionForm {
    pub design: Vec<Arc<Matrix>>,
    graph: Graph,
    /// A function of a variable with one entry for each row of the design.
    loss: NodeId,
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
        let predictor = predictor(&space, &losses)?;
        let rows = space.rows(predictor);
        let (design, multiples) = design(&space, &rows, space.len_of(predictor), unknowns)?;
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
        Some(Self {
            design,
            graph: space.builder.into_graph(),
            loss,
            loss_is_convex: proof.doubt.is_none() && proof.means.is_empty(),
            loss_is_quadratic,
            ridge,
            linear,
        })
    }

    pub fn instance(&self) -> Regression {
        Regression {
            design: self.design.clone(),
            loss: Box::new(Tape::new(&self.graph, &[self.loss], self.design[0].shape().rows)),
            loss_is_convex: self.loss_is_convex,
            loss_is_quadratic: self.loss_is_quadratic,
            ridge: self.ridge.clone(),
            linear: self.linear.clone(),
        }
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

/// The one affine node of which all `losses` are sums of entrywise functions.
fn predictor(space: &Workspace, losses: &[Leaf]) -> Option<NodeId> {
    let varying = |id: NodeId| space[id].inputs.iter().copied().filter(|&input| space.degree(input) > 0);
    let mut pending = Vec::new();
    for leaf in losses {
        match space[leaf.node].op {
            Op::Reduce(Reduction::SumSq, _) | Op::Dot => pending.extend(varying(leaf.node)),
            _ => pending.push(leaf.node),
        }
    }
    let (mut found, mut seen) = (None, HashSet::new());
    while let Some(id) = pending.pop() {
        if !seen.insert(id) {
            continue;
        }
        let keeps_entries = matches!(space[id].op, Op::Unary(_) | Op::Binary(_) | Op::Reshape)
            && varying(id).all(|input| space.len_of(input) == space.len_of(id));
        let is_affine = space.degree(id) == 1;
        if keeps_entries && (!is_affine || varying(id).count() == 1) {
            pending.extend(varying(id));
        } else if !is_affine || *found.get_or_insert(id) != id {
            return None;
        }
    }
    found
}

/// A constant matrix times consecutive unknowns.
struct Product {
    first: usize,
    matrix: Arc<Matrix>,
    /// Its coefficient in each row of the predictor.
    multiples: Vec<f64>,
}

/// The first unknown, if a node's entries are consecutive ones.
fn first_of_consecutive(space: &Workspace, id: NodeId) -> Option<usize> {
    if let Op::Variable { offset } = space[id].op {
        return Some(offset);
    }
    let rows = space.rows(id);
    let first = space.selection(rows.row(0))?.unknown;
    let is_next = |k| {
        space.selection(rows.row(k)).is_some_and(|s| (s.unknown, s.scale, s.offset) == (first + k, 1.0, 0.0))
    };
    (0..space.len_of(id)).all(is_next).then_some(first)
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
    (shape == Shape::new(len, space.len_of(inputs[1 - side])) && space.len_of(id) == len).then_some(())?;
    let first = first_of_consecutive(space, inputs[1 - side])?;
    let matrix = if transposed { Arc::new(matrix.transposed()) } else { matrix.clone() };
    Some(Product { first, matrix, multiples: vec![0.0; len] })
}

/// The blocks of A, and the multiple of each entry of A x that the predictor holds.
fn design(
    space: &Workspace,
    rows: &Rows,
    len: usize,
    unknowns: usize,
) -> Option<(Vec<Arc<Matrix>>, Vec<f64>)> {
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
    products.sort_by_key(|product| product.first);
    // The largest matrix is shared as it is, and the others are scaled to match.
    let largest = products.iter().max_by_key(|product| product.matrix.stored().len());
    let multiples = largest.map_or_else(|| vec![1.0; len], |product| product.multiples.clone());
    (!multiples.contains(&0.0) && rows.row(0).constant.is_finite()).then_some(())?;
    let triplets: Vec<_> =
        direct.iter().map(|&(k, j, value)| (k as u32, j as u32, value / multiples[k])).collect();
    let loose = Sparse::from_triplets(len, unknowns, &triplets);
    let (mut blocks, mut next) = (Vec::new(), 0);
    let fill = |blocks: &mut Vec<Arc<Matrix>>, columns: Vec<usize>| {
        let block = loose.select_columns(&columns);
        let is_full = block.values.len() == block.shape().len();
        blocks.extend(
            (!columns.is_empty())
                .then(|| Arc::new(if is_full { block.to_dense().into() } else { block.into() })),
        );
    };
    for Product { first, matrix, multiples: own } in products {
        let end = first + matrix.shape().cols;
        (next <= first && loose.starts[first] == loose.starts[end]).then_some(())?;
        fill(&mut blocks, (next..first).collect());
        let ratios =
            || Matrix::from(Sparse::from_diagonal(own.iter().zip(&multiples).map(|(a, b)| a / b).collect()));
        blocks.push(if own == multiples { matrix } else { Arc::new(ratios().times(&matrix)) });
        next = end;
    }
    fill(&mut blocks, (next..unknowns).collect());
    Some((blocks, multiples))
}
