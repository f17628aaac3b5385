//! Reductions of groups of entries.

use super::Builder;
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};
use crate::linalg::{Shape, Sparse};

impl Builder {
    pub fn sum(&mut self, input: NodeId) -> NodeId {
        self.reduce_all(Reduction::Sum, input)
    }

    pub fn reduce_all(&mut self, reduction: Reduction, input: NodeId) -> NodeId {
        self.reduce(reduction, Grouping::All, input, Shape::SCALAR)
    }

    /// Reduces the same entry of several nodes of one shape.
    pub fn reduce_across(&mut self, reduction: Reduction, inputs: &[NodeId]) -> NodeId {
        let shape = self.shape(inputs[0]);
        let table = self.concat(inputs, Shape::new(shape.len(), inputs.len()));
        self.reduce(reduction, Grouping::Rows, table, shape)
    }

    /// The result is given `shape`, which has one entry for each group.
    pub fn reduce(
        &mut self,
        reduction: Reduction,
        grouping: Grouping,
        input: NodeId,
        shape: Shape,
    ) -> NodeId {
        let from = self.shape(input);
        let (grouping, natural) = match grouping {
            _ if shape.is_scalar() => (Grouping::All, shape),
            Grouping::Columns => (grouping, Shape::new(1, from.cols)),
            _ => (grouping, Shape::column(shape.len())),
        };
        let reduced = if from.len() == shape.len() && !matches!(grouping, Grouping::Labels(_)) {
            match reduction {
                Reduction::SumSq => self.unary(Unary::Square, input),
                Reduction::Norm2 => self.unary(Unary::Abs, input),
                _ => input,
            }
        } else {
            self.rewrite_reduction(reduction, &grouping, input, natural)
                .unwrap_or_else(|| self.finish(Op::Reduce(reduction, grouping), vec![input], natural))
        };
        self.reshape(reduced, shape)
    }

    fn rewrite_reduction(
        &mut self,
        reduction: Reduction,
        grouping: &Grouping,
        input: NodeId,
        shape: Shape,
    ) -> Option<NodeId> {
        use Reduction::*;
        let inner = *self[input].inputs.first()?;
        let all = *grouping == Grouping::All;
        if all && let Some(reduced) = self.reduced_spectrum(reduction, input) {
            return Some(reduced);
        }
        let (reduction, grouping) = match (reduction, &self[input].op) {
            (_, Op::Reshape) if matches!(grouping, Grouping::All | Grouping::Labels(_)) => {
                (reduction, grouping.clone())
            }
            (_, Op::Transpose) => match grouping {
                Grouping::All => (reduction, Grouping::All),
                Grouping::Columns => (reduction, Grouping::Rows),
                Grouping::Rows => (reduction, Grouping::Columns),
                Grouping::Labels(_) => return None,
            },
            (_, &Op::Unary(Unary::Scale(factor))) => {
                let outer = match reduction {
                    Sum => factor,
                    SumSq => factor * factor,
                    Norm2 => factor.abs(),
                    Max if factor > 0.0 => factor,
                    _ => return None,
                };
                outer.is_normal().then_some(())?;
                let reduced = self.reduce(reduction, grouping.clone(), inner, shape);
                return Some(self.scale(outer, reduced));
            }
            (SumSq, Op::Unary(Unary::Acos | Unary::Acosh)) => {
                let squares = self.unary(Unary::Square, input);
                return Some(self.reduce(Sum, grouping.clone(), squares, shape));
            }
            (Sum, Op::Unary(Unary::Square)) => (SumSq, grouping.clone()),
            (SumSq | Norm2, Op::Unary(Unary::Abs)) => (reduction, grouping.clone()),
            (Sum, &Op::Reduce(found @ (Sum | SumSq), _)) if all => (found, Grouping::All),
            (SumSq | Norm2, Op::Reduce(Norm2, _)) | (Max, Op::Reduce(Max, _)) if all => {
                (reduction, Grouping::All)
            }
            (Sum, Op::Binary(Binary::Multiply)) if all => {
                return self.quadratic_form(inner, self[input].inputs[1]);
            }
            (Sum, Op::Binary(Binary::Multiply) | Op::Reshape) => {
                return self.weighted_sums(grouping, input, shape);
            }
            _ => return None,
        };
        Some(self.reduce(reduction, grouping, inner, shape))
    }

    /// Sums of constants times entries of x are a matrix times x, as in `sum(A[i, j] * x[j] for j in 1:n)`.
    fn weighted_sums(&mut self, grouping: &Grouping, input: NodeId, shape: Shape) -> Option<NodeId> {
        let from = self.shape(input);
        let terms = if matches!(self[input].op, Op::Reshape) { self[input].inputs[0] } else { input };
        let (weights, x) = self.operands_of(Binary::Multiply, terms)?;
        let matrix = self.as_constant(weights).filter(|matrix| matrix.shape().len() == from.len())?;
        let own = self.shape(x);
        let Op::Gather(indices) = &self[x].op else {
            let transposed = match grouping {
                Grouping::Rows if terms == input && own == Shape::new(1, from.cols) => false,
                Grouping::Columns if terms == input && own == Shape::column(from.rows) => true,
                _ => return None,
            };
            let column = self.reshape(x, Shape::column(own.len()));
            return Some(self.matmul(weights, transposed, column, false));
        };
        (own.len() == from.len()).then_some(())?;
        let source = self[x].inputs[0];
        let (rows, cols) = (shape.len(), self.shape(source).len());
        let entries =
            indices.iter().zip(matrix.stored()).enumerate().filter(|(_, (_, weight))| **weight != 0.0);
        let triplets: Vec<_> =
            entries.map(|(k, (&j, &weight))| (grouping.group_of(k, from) as u32, j, weight)).collect();
        let sparse = Sparse::from_triplets(rows, cols, &triplets);
        let map = if 2 * sparse.values.len() > rows * cols {
            self.constant(sparse.to_dense())
        } else {
            self.constant(sparse)
        };
        let column = self.reshape(source, Shape::column(cols));
        Some(self.matmul(map, false, column, false))
    }
}
