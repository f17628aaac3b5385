//! The value of an operation on constants, sparse wherever zeros stay zeros.

use std::borrow::Cow;
use std::sync::Arc;

use super::Builder;
use crate::budget::{Budget, check_size};
use crate::expression::atoms::evaluate;
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction};
use crate::fault::Fallible;
use crate::linalg::{Dense, Matrix, Shape, Sparse, multiply, within_budget};

/// The multiply-adds of a dense product between two looks at the clock: about a tenth of a second.
const WORK_PER_CHECK: usize = 2_000_000_000;

impl Builder {
    pub(super) fn fold(&mut self, op: Op, inputs: Vec<NodeId>, shape: Shape) -> NodeId {
        let matrices: Vec<&Matrix> =
            inputs.iter().filter_map(|&id| self.as_constant(id)).map(Arc::as_ref).collect();
        match value_of(&op, &matrices, shape, &self.budget) {
            Ok(value) => self.constant(value),
            Err(fault) => self.refuse(fault, shape),
        }
    }
}

fn value_of(op: &Op, inputs: &[&Matrix], shape: Shape, budget: &Budget) -> Fallible<Matrix> {
    let sparse = match (op, inputs) {
        (&Op::MatMul { transpose_left, transpose_right }, [a, b]) => {
            return product(a, transpose_left, b, transpose_right, shape, budget);
        }
        (Op::Transpose, [Matrix::Sparse(a)]) => Some(a.transposed().into()),
        (Op::Reshape, [Matrix::Sparse(a)]) => {
            check_size(shape.rows.max(shape.cols), 1)?;
            let moved = positions(a).zip(&a.values).map(|((i, j), &value)| {
                let k = i + j * a.rows;
                ((k % shape.rows) as u32, (k / shape.rows) as u32, value)
            });
            Some(Sparse::from_triplets(shape.rows, shape.cols, &moved.collect::<Vec<_>>()).into())
        }
        (Op::Unary(_) | Op::Binary(_), _) => entrywise(op, inputs, shape).map(Matrix::from),
        (Op::Reduce(reduction, grouping), [Matrix::Sparse(a)]) => {
            reduce(*reduction, grouping, a, shape).map(Matrix::from)
        }
        _ => None,
    };
    if let Some(value) = sparse {
        return Ok(value);
    }
    check_size(shape.rows, shape.cols)?;
    let dense = inputs.iter().map(|input| dense_if_room(input)).collect::<Fallible<Vec<_>>>()?;
    let dense: Vec<&Dense> = dense.iter().map(Cow::as_ref).collect();
    if !matches!(op, Op::Matrix(_)) {
        return Ok(evaluate(op, &dense, shape).into());
    }
    let value = within_budget(budget, || evaluate(op, &dense, shape));
    budget.check().map(|()| value.into())
}

fn dense_if_room(matrix: &Matrix) -> Fallible<Cow<'_, Dense>> {
    if let Matrix::Sparse(sparse) = matrix {
        check_size(sparse.rows, sparse.cols)?;
    }
    Ok(matrix.dense())
}

/// The row and column of each stored entry.
fn positions(sparse: &Sparse) -> impl Iterator<Item = (usize, usize)> + '_ {
    (0..sparse.cols).flat_map(|j| sparse.entries(j).map(move |(i, _)| (i, j)))
}

/// An entrywise operation on the stored entries alone, if it leaves the others zero.
fn entrywise(op: &Op, inputs: &[&Matrix], shape: Shape) -> Option<Sparse> {
    let patterns: Vec<Option<&Sparse>> = (inputs.iter())
        .map(|input| match input {
            Matrix::Sparse(sparse) if sparse.shape() == shape => Some(sparse),
            _ => None,
        })
        .collect();
    let pattern = match (op, &patterns[..]) {
        (Op::Binary(Binary::Add), [Some(a), Some(b)]) => return Some(a.plus(1.0, b)),
        (Op::Binary(Binary::Subtract), [Some(a), Some(b)]) => return Some(a.plus(-1.0, b)),
        (_, [Some(a), Some(b)]) => Cow::Owned(a.plus(0.0, b)),
        _ => Cow::Borrowed(patterns.iter().find_map(|pattern| *pattern)?),
    };
    let apply = |operands: Vec<Cow<Dense>>| {
        let shape = operands.iter().map(|operand| operand.shape()).find(|shape| !shape.is_scalar());
        evaluate(op, &operands.iter().map(Cow::as_ref).collect::<Vec<_>>(), shape.unwrap_or(Shape::SCALAR))
            .data
    };
    let outside = inputs.iter().zip(&patterns).map(|(input, pattern)| match pattern {
        Some(_) => Cow::Owned(Dense::scalar(0.0)),
        None => input.dense(),
    });
    apply(outside.collect()).iter().all(|&value| value == 0.0).then_some(())?;
    let inside = inputs.iter().map(|input| match (input, input.shape()) {
        (_, Shape::SCALAR) => input.dense(),
        (Matrix::Sparse(own), _) if std::ptr::eq(own, &*pattern) => {
            Cow::Owned(Dense::column(own.values.clone()))
        }
        (_, Shape { rows, cols }) => Cow::Owned(Dense::column(
            positions(&pattern).map(|(i, j)| input.get(i % rows, j % cols)).collect(),
        )),
    });
    let values = if pattern.values.is_empty() { Vec::new() } else { apply(inside.collect()) };
    Some(Sparse { values, starts: pattern.starts.clone(), indices: pattern.indices.clone(), ..*pattern })
}

fn reduce(reduction: Reduction, grouping: &Grouping, sparse: &Sparse, shape: Shape) -> Option<Dense> {
    if reduction == Reduction::LogSumExp
        || matches!(grouping, Grouping::Labels(_))
        || sparse.shape().len() == 0
    {
        return None;
    }
    let group_of = |(i, j)| grouping.group_of(i + j * sparse.rows, sparse.shape()) as u32;
    let (mut labels, mut values): (Vec<u32>, _) =
        (positions(sparse).map(group_of).collect(), sparse.values.clone());
    let mut missing = vec![sparse.shape().len() / shape.len(); shape.len()];
    labels.iter().for_each(|&group| missing[group as usize] -= 1);
    // One zero stands for all those of its group.
    labels.extend((0..shape.len()).filter(|&group| missing[group] > 0).map(|group| group as u32));
    values.resize(labels.len(), 0.0);
    Some(evaluate(&Op::Reduce(reduction, Grouping::Labels(labels.into())), &[&Dense::column(values)], shape))
}

fn product(
    a: &Matrix,
    transpose_left: bool,
    b: &Matrix,
    transpose_right: bool,
    shape: Shape,
    budget: &Budget,
) -> Fallible<Matrix> {
    fn turned(matrix: &Matrix, transposed: bool) -> Cow<'_, Matrix> {
        if transposed { Cow::Owned(matrix.transposed()) } else { Cow::Borrowed(matrix) }
    }
    if a.is_sparse() && b.is_sparse() {
        let (a, b) = (turned(a, transpose_left), turned(b, transpose_right));
        check_size(a.sparse().product_cost(&b.sparse()).min(shape.len()), 1)?;
        return Ok(a.times(&b));
    }
    check_size(shape.rows, shape.cols)?;
    let mut result = Dense::zeros(shape.rows, shape.cols);
    match (a, b) {
        (Matrix::Dense(a), Matrix::Dense(b)) if shape.cols > 1 => {
            let left = if transpose_left { a.view().transpose() } else { a.view() };
            let right = if transpose_right { b.view().transpose() } else { b.view() };
            let width = (WORK_PER_CHECK / a.data.len().max(1)).max(1);
            for first in (0..shape.cols).step_by(width) {
                budget.check()?;
                let count = width.min(shape.cols - first);
                multiply(result.view_mut().subcols_mut(first, count), left, right.subcols(first, count));
            }
        }
        (_, Matrix::Dense(_)) if transpose_left => {
            a.apply_transposed(turned(b, transpose_right).stored(), &mut result.data)
        }
        (_, Matrix::Dense(_)) => a.apply(turned(b, transpose_right).stored(), &mut result.data),
        _ => {
            return Ok(
                product(b, !transpose_right, a, !transpose_left, shape.transposed(), budget)?.transposed()
            );
        }
    }
    Ok(result.into())
}

pub fn select_sparse(
    sparse: &Sparse,
    rows: Option<&[usize]>,
    columns: impl Iterator<Item = usize> + Clone,
) -> Fallible<Sparse> {
    let stored = columns.clone().map(|j| sparse.col(j).0.len()).sum();
    let mut result = Sparse::with_rows(rows.map_or(sparse.rows, <[_]>::len));
    let Some(rows) = rows else {
        check_size(stored, 1)?;
        columns.for_each(|j| result.push_column(sparse.entries(j)));
        return Ok(result);
    };
    let mut places: Vec<(usize, usize)> = rows.iter().copied().zip(0..).collect();
    places.sort_unstable();
    let places_of = |i: usize| {
        &places[places.partition_point(|place| place.0 < i)..places.partition_point(|place| place.0 <= i)]
    };
    if places.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        check_size(
            columns.clone().flat_map(|j| sparse.entries(j)).map(|(i, _)| places_of(i).len()).sum(),
            1,
        )?;
    }
    let mut column = Vec::new();
    for j in columns {
        column.extend(
            sparse.entries(j).flat_map(|(i, value)| places_of(i).iter().map(move |place| (place.1, value))),
        );
        column.sort_unstable_by_key(|entry| entry.0);
        result.push_column(column.drain(..));
    }
    Ok(result)
}
