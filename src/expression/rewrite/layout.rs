//! Operations that only move entries.

use std::sync::Arc;

use super::Builder;
use crate::budget::check_size;
use crate::expression::graph::{NodeId, Op};
use crate::linalg::{Dense, Matrix, Shape, Sparse};

/// A gather looks into a concatenation of at most this many parts, to keep its cost constant.
const MOST_PARTS: usize = 16;

impl Builder {
    pub fn reshape(&mut self, input: NodeId, shape: Shape) -> NodeId {
        if self.shape(input) == shape {
            return input;
        }
        let inputs = self[input].inputs.clone();
        match (self.split_scale(input), self[input].op.clone()) {
            ((factor, rest), _) if rest != input => {
                let reshaped = self.reshape(rest, shape);
                self.scale(factor, reshaped)
            }
            (_, Op::Reshape) => self.reshape(inputs[0], shape),
            (_, op @ (Op::Gather(_) | Op::Concat)) => self.intern(op, inputs, shape),
            _ => self.finish(Op::Reshape, vec![input], shape),
        }
    }

    pub fn transpose(&mut self, input: NodeId) -> NodeId {
        let from = self.shape(input);
        let shape = from.transposed();
        if from.rows == 1 || from.cols == 1 {
            return self.reshape(input, shape);
        }
        match (self.split_scale(input), &self[input].op) {
            ((factor, rest), _) if rest != input => {
                let transposed = self.transpose(rest);
                self.scale(factor, transposed)
            }
            (_, Op::Transpose) => self[input].inputs[0],
            (_, Op::Gather(_)) => {
                self.gather(input, (0..from.len()).map(|k| transposed_entry(k, shape)), shape)
            }
            _ => self.finish(Op::Transpose, vec![input], shape),
        }
    }

    /// Entry k of the result is the input's entry at the k-th index.
    pub fn gather(
        &mut self,
        input: NodeId,
        indices: impl Iterator<Item = usize> + Clone,
        shape: Shape,
    ) -> NodeId {
        let from = self.shape(input);
        if from.len() == shape.len() && indices.clone().eq(0..shape.len()) {
            return self.reshape(input, shape);
        }
        if let Some(matrix) = self.as_constant(input).cloned() {
            return self.computed(shape, |_| {
                let mut entries = Vec::with_capacity(shape.len());
                match &*matrix {
                    Matrix::Dense(dense) => entries.extend(indices.map(|k| dense.data[k])),
                    Matrix::Sparse(sparse) => {
                        entries.extend(indices.map(|k| sparse.get(k % from.rows, k / from.rows)))
                    }
                }
                Dense::new(shape.rows, shape.cols, entries)
            });
        }
        match check_size(shape.rows, shape.cols) {
            Ok(_) => self.gather_varying(input, indices.map(|k| k as u32).collect(), shape),
            Err(fault) => self.refuse(fault, shape),
        }
    }

    fn gather_varying(&mut self, mut source: NodeId, mut indices: Vec<u32>, shape: Shape) -> NodeId {
        let mut factor = 1.0;
        loop {
            let node = &self[source];
            source = match (&node.op, self.split_scale(source)) {
                (_, (inner, rest)) if rest != source && (factor * inner).is_normal() => {
                    factor *= inner;
                    rest
                }
                (Op::Reshape, _) => node.inputs[0],
                (Op::Transpose, _) => {
                    indices.iter_mut().for_each(|k| *k = transposed_entry(*k as usize, node.shape) as u32);
                    node.inputs[0]
                }
                (Op::Gather(inner), _) => {
                    indices.iter_mut().for_each(|k| *k = inner[*k as usize]);
                    node.inputs[0]
                }
                (Op::Concat, _) if node.inputs.len() <= MOST_PARTS => {
                    let Some((start, part)) = self.part_holding(&node.inputs, &indices) else { break };
                    indices.iter_mut().for_each(|k| *k -= start);
                    part
                }
                _ => break,
            };
        }
        let gathered = if indices.iter().map(|&k| k as usize).eq(0..self.shape(source).len()) {
            self.reshape(source, shape)
        } else if let [entry] = indices[..]
            && let Some(end) = self.end_of_spectrum(source, entry as usize)
        {
            end
        } else {
            self.finish(Op::Gather(indices.into()), vec![source], shape)
        };
        self.scale(factor, gathered)
    }

    /// The one part of a concatenation in which all the indices fall, and where it starts.
    fn part_holding(&self, parts: &[NodeId], indices: &[u32]) -> Option<(u32, NodeId)> {
        let mut end = 0;
        parts.iter().find_map(|&part| {
            let start = end;
            end += self.shape(part).len() as u32;
            indices.iter().all(|k| (start..end).contains(k)).then_some((start, part))
        })
    }

    /// The submatrix of some rows and columns; `None` takes them all. A sparse one stays sparse.
    pub fn select(&mut self, input: NodeId, rows: Option<&[usize]>, cols: Option<&[usize]>) -> NodeId {
        let from = self.shape(input);
        let rows = rows.filter(|rows| !rows.iter().copied().eq(0..from.rows));
        let cols = cols.filter(|cols| !cols.iter().copied().eq(0..from.cols));
        if rows.is_none() && cols.is_none() {
            return input;
        }
        let shape = Shape::new(rows.map_or(from.rows, <[_]>::len), cols.map_or(from.cols, <[_]>::len));
        let columns = (0..shape.cols).map(|j| cols.map_or(j, |cols| cols[j]));
        if let Some(Matrix::Sparse(sparse)) = self.as_constant(input).map(Arc::as_ref) {
            return match super::fold::select_sparse(sparse, rows, columns) {
                Ok(selected) => self.constant(selected),
                Err(fault) => self.refuse(fault, shape),
            };
        }
        if let Some(Matrix::Dense(dense)) = self.as_constant(input).cloned().as_deref() {
            return self.computed(shape, |_| {
                let mut entries = Vec::with_capacity(shape.len());
                for column in columns.map(|j| dense.col(j)) {
                    match rows {
                        Some(rows) => entries.extend(rows.iter().map(|&i| column[i])),
                        None => entries.extend_from_slice(column),
                    }
                }
                Dense::new(shape.rows, shape.cols, entries)
            });
        }
        let entries = columns
            .flat_map(|j| (0..shape.rows).map(move |i| rows.map_or(i, |rows| rows[i]) + j * from.rows));
        self.gather(input, entries, shape)
    }

    /// Repeats a scalar, a column or a row to fill `shape`.
    pub fn spread(&mut self, input: NodeId, shape: Shape) -> NodeId {
        let from = self.shape(input);
        if from == shape {
            return input;
        }
        let entry = move |k: usize| k % shape.rows % from.rows + k / shape.rows % from.cols * from.rows;
        self.gather(input, (0..shape.len()).map(entry), shape)
    }

    /// The entries of all inputs, one input after the other, in `shape`.
    pub fn concat(&mut self, inputs: &[NodeId], shape: Shape) -> NodeId {
        let parts: Vec<NodeId> = (inputs.iter().filter(|&&input| self.shape(input).len() > 0))
            .map(|&input| if matches!(self[input].op, Op::Reshape) { self[input].inputs[0] } else { input })
            .collect();
        if let [only] = parts[..] {
            return self.reshape(only, shape);
        }
        let source_of = |part: NodeId| matches!(self[part].op, Op::Gather(_)).then(|| self[part].inputs[0]);
        match parts.first().and_then(|&first| source_of(first)) {
            Some(source) if parts.iter().all(|&part| source_of(part) == Some(source)) => {
                if let Err(fault) = check_size(shape.rows, shape.cols) {
                    return self.refuse(fault, shape);
                }
                let mut indices = Vec::with_capacity(shape.len());
                for &part in &parts {
                    if let Op::Gather(taken) = &self[part].op {
                        indices.extend_from_slice(taken);
                    }
                }
                self.gather_varying(source, indices, shape)
            }
            _ => self.finish(Op::Concat, parts, shape),
        }
    }

    /// Matrices of equal height side by side.
    pub fn hcat(&mut self, parts: &[NodeId]) -> NodeId {
        let cols = parts.iter().map(|&part| self.shape(part).cols).sum();
        let shape = Shape::new(self.shape(parts[0]).rows, cols);
        let Some(blocks) = self.mostly_zero_blocks(parts, shape) else { return self.concat(parts, shape) };
        let mut joined = Sparse::with_rows(shape.rows);
        for block in &blocks {
            let block = block.sparse();
            (0..block.cols).for_each(|j| joined.push_column(block.entries(j)));
        }
        self.constant(joined)
    }

    /// Matrices of equal width, one above the other.
    pub fn vcat(&mut self, parts: &[NodeId]) -> NodeId {
        let mut rows = 0;
        let mut place = |&part| {
            rows += self.shape(part).rows;
            (rows - self.shape(part).rows, self.shape(part).rows)
        };
        let bands: Vec<(usize, usize)> = parts.iter().map(&mut place).collect();
        let shape = Shape::new(rows, self.shape(parts[0]).cols);
        if let Some(blocks) = self.mostly_zero_blocks(parts, shape) {
            let blocks: Vec<_> = blocks.iter().map(|block| block.sparse()).collect();
            let mut joined = Sparse::with_rows(rows);
            for j in 0..shape.cols {
                let placed = blocks.iter().zip(&bands);
                joined.push_column(
                    placed.flat_map(|(block, band)| block.entries(j).map(|(i, v)| (band.0 + i, v))),
                );
            }
            return self.constant(joined);
        }
        let all = self.concat(parts, Shape::column(shape.len()));
        let column = |j: usize| {
            bands
                .iter()
                .flat_map(move |&(top, height)| (0..height).map(move |i| top * shape.cols + j * height + i))
        };
        self.gather(all, (0..shape.cols).flat_map(column), shape)
    }

    /// The parts, if all are constant, one is sparse and the whole is better kept sparse.
    fn mostly_zero_blocks(&self, parts: &[NodeId], whole: Shape) -> Option<Vec<Arc<Matrix>>> {
        let blocks: Vec<_> =
            parts.iter().map(|&part| self.as_constant(part).cloned()).collect::<Option<_>>()?;
        blocks.iter().any(|block| block.is_sparse()).then_some(())?;
        let nonzeros = blocks.iter().flat_map(|block| block.stored()).filter(|&&entry| entry != 0.0).count();
        (2 * nonzeros <= whole.len() && check_size(nonzeros.max(whole.rows).max(whole.cols), 1).is_ok())
            .then_some(blocks)
    }
}

/// Where entry `k` of a transpose of shape `shape` lies in the original.
fn transposed_entry(k: usize, shape: Shape) -> usize {
    k / shape.rows + k % shape.rows * shape.cols
}
