//! Each entry of a node, written out as a constant, plus multiples of sources, plus squares of single
//! unknowns. A source is an unknown, or an entry of any node that is not written out further.
//!
//! Bounds, simplices, spheres, balls and ridge terms are all read off this one form, however they were spelled.

use std::ops::Deref;
use std::rc::Rc;

use super::workspace::{Groups, Place, Workspace, broadcast_entry};
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::linalg::Matrix;

/// Deeper expressions are left as sources, which bounds the recursion.
const MOST_DEPTH: usize = 200;
/// A node may have this many terms for each of its entries, beyond those of its inputs. The limit stops
/// a long sum from being copied into every row, as in `x - mean(x)`.
const TERMS_PER_ENTRY: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Summand {
    pub source: Place,
    pub coefficient: f64,
    /// The term is coefficient · (source − centre)², and the source an unknown.
    pub centre: Option<f64>,
}

#[derive(Clone, Copy)]
pub enum Summands<'a> {
    Stored(&'a [Summand]),
    Own(Summand),
}

impl Deref for Summands<'_> {
    type Target = [Summand];

    fn deref(&self) -> &[Summand] {
        match self {
            Summands::Stored(terms) => terms,
            Summands::Own(term) => std::slice::from_ref(term),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub terms: Summands<'a>,
    pub constant: f64,
}

/// scale · x[unknown] + offset.
#[derive(Clone, Copy, Debug)]
pub struct Selection {
    pub unknown: usize,
    pub scale: f64,
    pub offset: f64,
}

impl Selection {
    /// The value of the unknown at which the selection is `value`.
    pub fn solve(self, value: f64) -> f64 {
        // Adding zero turns −0 into 0.
        (value - self.offset) / self.scale + 0.0
    }
}

#[derive(Default)]
pub struct Rows {
    /// The node, if each of its entries is its own source. Nothing else is then stored.
    own: Option<NodeId>,
    len: usize,
    ends: Vec<usize>,
    terms: Vec<Summand>,
    constants: Vec<f64>,
}

impl Summand {
    fn of(source: Place) -> Self {
        Self { source, coefficient: 1.0, centre: None }
    }
}

impl Rows {
    fn term_count(&self) -> usize {
        if self.own.is_some() { self.len } else { self.terms.len() }
    }

    pub fn row(&self, entry: usize) -> Row<'_> {
        if let Some(node) = self.own {
            return Row { terms: Summands::Own(Summand::of(Place { node, entry })), constant: 0.0 };
        }
        let start = if entry == 0 { 0 } else { self.ends[entry - 1] };
        Row { terms: Summands::Stored(&self.terms[start..self.ends[entry]]), constant: self.constants[entry] }
    }
}

impl Row<'_> {
    /// The only term, if there is one and it is not a square.
    pub fn single(&self) -> Option<Summand> {
        if let [term @ Summand { centre: None, .. }] = self.terms[..] { Some(term) } else { None }
    }
}

/// The row that is being written.
#[derive(Default)]
struct Draft {
    terms: Vec<Summand>,
    constant: f64,
}

impl Draft {
    fn add(&mut self, factor: f64, row: Row) -> bool {
        self.terms
            .extend(row.terms.iter().map(|term| Summand { coefficient: factor * term.coefficient, ..*term }));
        self.constant += factor * row.constant;
        true
    }

    /// Adds a product, if one factor is constant or both are affine in the same unknown.
    fn add_product(&mut self, space: &Workspace, factor: f64, a: Row, b: Row) -> bool {
        match (a.single(), b.single()) {
            _ if a.terms.is_empty() => self.add(factor * a.constant, b),
            _ if b.terms.is_empty() => self.add(factor * b.constant, a),
            (Some(p), Some(q)) if p.source == q.source && space.unknown(p.source).is_some() => {
                let roots = [-a.constant / p.coefficient, -b.constant / q.coefficient];
                let coefficient = factor * p.coefficient * q.coefficient;
                self.terms.push(Summand {
                    source: p.source,
                    coefficient,
                    centre: Some((roots[0] + roots[1]) / 2.0),
                });
                self.constant -= coefficient * ((roots[0] - roots[1]) / 2.0).powi(2);
                true
            }
            _ => false,
        }
    }

    fn move_into(&mut self, rows: &mut Rows) {
        if !self.terms.is_sorted_by(|a, b| a.source < b.source) {
            self.terms.sort_by_key(|term| term.source);
            self.terms.dedup_by(|next, kept| {
                let alike = next.source == kept.source && next.centre == kept.centre;
                kept.coefficient += if alike { next.coefficient } else { 0.0 };
                alike
            });
        }
        self.terms.retain(|term| term.coefficient != 0.0);
        rows.terms.append(&mut self.terms);
        rows.ends.push(rows.terms.len());
        rows.constants.push(std::mem::take(&mut self.constant));
    }
}

/// The nonzeros of a matrix as (row, column, value), unless there are more than `limit`.
fn few_nonzeros(matrix: &Matrix, limit: usize) -> Option<Vec<(usize, usize, f64)>> {
    matrix.stored().iter().filter(|&&value| value != 0.0).nth(limit).is_none().then_some(())?;
    let all: Box<dyn Iterator<Item = (usize, usize, f64)>> = match matrix {
        Matrix::Dense(dense) => Box::new(
            (0..dense.cols).flat_map(|j| dense.col(j).iter().enumerate().map(move |(i, &v)| (i, j, v))),
        ),
        Matrix::Sparse(sparse) => {
            Box::new((0..sparse.cols).flat_map(|j| sparse.entries(j).map(move |(i, v)| (i, j, v))))
        }
    };
    Some(all.filter(|entry| entry.2 != 0.0).collect())
}

impl Workspace {
    pub fn rows(&self, id: NodeId) -> Rc<Rows> {
        self.rows_at_depth(id, 0)
    }

    pub fn selection(&self, row: Row) -> Option<Selection> {
        let term = row.single().filter(|term| term.coefficient.is_normal() && row.constant.is_finite())?;
        Some(Selection { unknown: self.unknown(term.source)?, scale: term.coefficient, offset: row.constant })
    }

    fn rows_at_depth(&self, id: NodeId, depth: usize) -> Rc<Rows> {
        if let Some(Some(rows)) = self.rows.borrow().get(id.0) {
            return rows.clone();
        }
        let written = if depth < MOST_DEPTH { self.written_out(id, depth + 1) } else { None };
        let rows = Rc::new(written.unwrap_or_else(|| Rows {
            own: Some(id),
            len: self.len_of(id),
            ..Rows::default()
        }));
        let mut known = self.rows.borrow_mut();
        known.resize(self.builder.graph().len(), None);
        known[id.0] = Some(rows.clone());
        rows
    }

    /// Writes each row with `write`. Where that gives up, the entry is its own source.
    fn tabulate(
        &self,
        id: NodeId,
        inputs: &[Rc<Rows>],
        write: impl Fn(usize, &mut Draft) -> bool,
    ) -> Option<Rows> {
        let limit =
            TERMS_PER_ENTRY * self.len_of(id) + inputs.iter().map(|rows| rows.term_count()).sum::<usize>();
        let (mut rows, mut draft) = (Rows { len: self.len_of(id), ..Rows::default() }, Draft::default());
        rows.terms.reserve(self.len_of(id));
        for source in self.places(id) {
            if !write(source.entry, &mut draft) {
                draft.terms.clear();
                draft.terms.push(Summand::of(source));
                draft.constant = 0.0;
            }
            draft.move_into(&mut rows);
            (rows.terms.len() <= limit).then_some(())?;
        }
        Some(rows)
    }

    fn written_out(&self, id: NodeId, depth: usize) -> Option<Rows> {
        let node = &self[id];
        let is_linear = match node.op {
            Op::Unary(Unary::Scale(_)) | Op::Binary(Binary::Add | Binary::Subtract) => true,
            Op::Constant(_) | Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat => true,
            Op::Reduce(Reduction::Sum, _) => true,
            Op::Binary(Binary::Divide) => self.degree(node.inputs[1]) == 0,
            Op::Binary(Binary::Multiply) | Op::Dot => {
                node.inputs.iter().any(|&input| self.degree(input) == 0)
            }
            Op::MatMul { transpose_left, transpose_right } => {
                return self.product_rows(id, [transpose_left, transpose_right], depth);
            }
            _ => false,
        };
        (is_linear || self.degree(id) == 2).then_some(())?;
        let inputs: Vec<Rc<Rows>> =
            node.inputs.iter().map(|&input| self.rows_at_depth(input, depth)).collect();
        let operand =
            |k: usize, entry| inputs[k].row(broadcast_entry(entry, node.shape, self[node.inputs[k]].shape));
        let square = |draft: &mut Draft, factor, k| {
            draft.add_product(self, factor, inputs[0].row(k), inputs[0].row(k))
        };
        let tabulate = |write: &dyn Fn(usize, &mut Draft) -> bool| self.tabulate(id, &inputs, write);
        match &node.op {
            Op::Constant(matrix) => {
                let constants = matrix.dense().data.clone();
                Some(Rows {
                    len: constants.len(),
                    ends: vec![0; constants.len()],
                    constants,
                    ..Rows::default()
                })
            }
            Op::Unary(Unary::Scale(factor)) => tabulate(&|k, draft| draft.add(*factor, operand(0, k))),
            Op::Unary(Unary::Square) => tabulate(&|k, draft| square(draft, 1.0, k)),
            Op::Binary(Binary::Add) => {
                tabulate(&|k, draft| draft.add(1.0, operand(0, k)) && draft.add(1.0, operand(1, k)))
            }
            Op::Binary(Binary::Subtract) => {
                tabulate(&|k, draft| draft.add(1.0, operand(0, k)) && draft.add(-1.0, operand(1, k)))
            }
            Op::Binary(Binary::Multiply) => {
                tabulate(&|k, draft| draft.add_product(self, 1.0, operand(0, k), operand(1, k)))
            }
            Op::Binary(Binary::Divide) => {
                tabulate(&|k, draft| draft.add(1.0 / operand(1, k).constant, operand(0, k)))
            }
            Op::Dot => tabulate(&|_, draft| {
                (0..inputs[0].len).all(|k| draft.add_product(self, 1.0, inputs[0].row(k), inputs[1].row(k)))
            }),
            Op::Reshape => tabulate(&|k, draft| draft.add(1.0, inputs[0].row(k))),
            Op::Transpose => tabulate(&|k, draft| {
                draft.add(1.0, inputs[0].row(k / node.shape.rows + k % node.shape.rows * node.shape.cols))
            }),
            Op::Gather(indices) => tabulate(&|k, draft| draft.add(1.0, inputs[0].row(indices[k] as usize))),
            Op::Concat => {
                let all: Vec<Row> =
                    inputs.iter().flat_map(|rows| (0..rows.len).map(|k| rows.row(k))).collect();
                tabulate(&|k, draft| draft.add(1.0, all[k]))
            }
            Op::Reduce(reduction, _) => {
                let groups = self.groups(id);
                tabulate(&|group, draft| match reduction {
                    Reduction::Sum => groups.of(group).iter().all(|&k| draft.add(1.0, inputs[0].row(k))),
                    _ => groups.of(group).iter().all(|&k| square(draft, 1.0, k)),
                })
            }
            Op::Quadratic(matrix) => {
                let size = matrix.shape().rows;
                few_nonzeros(matrix, size)?.iter().all(|entry| entry.0 == entry.1).then_some(())?;
                let diagonal = matrix.diagonal();
                tabulate(&|_, draft| (0..inputs[0].len).all(|k| square(draft, diagonal[k % size], k)))
            }
            _ => None,
        }
    }

    /// A product with a very sparse constant, or the diagonal of a product of two affine factors.
    fn product_rows(&self, id: NodeId, transposed: [bool; 2], depth: usize) -> Option<Rows> {
        let (factors, shape) = (&self[id].inputs, self[id].shape);
        // The entry of a factor that meets `inner` in row or column `outer` of the product.
        let entry = |side: usize, outer: usize, inner: usize| {
            let (i, j) = if transposed[side] == (side == 0) { (inner, outer) } else { (outer, inner) };
            i + j * self[factors[side]].shape.rows
        };
        let Some((side, matrix)) =
            (0..2).find_map(|side| Some((side, self.builder.as_constant(factors[side])?)))
        else {
            (self.degree(id) == 2 && shape.rows == shape.cols).then_some(())?;
            let inputs = [0, 1].map(|side| self.rows_at_depth(factors[side], depth));
            let inner = self.len_of(factors[0]) / shape.rows;
            return self.tabulate(id, &inputs, |k, draft| {
                let factor = |side: usize, at| inputs[side].row(entry(side, k % shape.rows, at));
                k % shape.rows == k / shape.rows
                    && (0..inner).all(|at| draft.add_product(self, 1.0, factor(0, at), factor(1, at)))
            });
        };
        let nonzeros = few_nonzeros(matrix, 2 * matrix.shape().rows.max(matrix.shape().cols))?;
        let outer_and_inner =
            |&(i, j, _): &(usize, usize, f64)| if transposed[side] == (side == 0) { (j, i) } else { (i, j) };
        let lines =
            Groups::new(nonzeros.len(), [shape.rows, shape.cols][side], |k| outer_and_inner(&nonzeros[k]).0);
        let varying = [self.rows_at_depth(factors[1 - side], depth)];
        self.tabulate(id, &varying, |k, draft| {
            let outer = [k % shape.rows, k / shape.rows];
            lines.of(outer[side]).iter().map(|&at| &nonzeros[at]).all(|nonzero| {
                draft.add(
                    nonzero.2,
                    varying[0].row(entry(1 - side, outer[1 - side], outer_and_inner(nonzero).1)),
                )
            })
        })
    }
}
