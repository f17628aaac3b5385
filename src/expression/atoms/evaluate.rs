//! The value of one operation on dense inputs.

use super::entrywise::{apply_binary, apply_unary};
use super::reduce;
use super::scalar::guarded_dot;
use crate::expression::graph::{Binary, Op};
use crate::linalg::vector::dot;
use crate::linalg::{Dense, Shape, multiply};

/// `shape` is that of the result. A variable has no value of its own, and gives NaN.
pub fn evaluate(op: &Op, inputs: &[&Dense], shape: Shape) -> Dense {
    let filled = |fill: &dyn Fn(&mut [f64])| {
        let mut output = vec![0.0; shape.len()];
        if !output.is_empty() {
            fill(&mut output);
        }
        output
    };
    let data = match op {
        Op::Constant(matrix) => matrix.dense().into_owned().data,
        Op::Variable { .. } => vec![f64::NAN; shape.len()],
        Op::Unary(op) => filled(&|output| apply_unary(*op, 0, &inputs[0].data, output)),
        Op::Binary(op) => filled(&|output| broadcast(*op, [inputs[0], inputs[1]], shape, output)),
        Op::MatMul { transpose_left, transpose_right } => filled(&|output| {
            let [left, right] = [(inputs[0], transpose_left), (inputs[1], transpose_right)]
                .map(|(factor, &flip)| if flip { factor.view().transpose() } else { factor.view() });
            multiply(shape.view_mut(output), left, right);
        }),
        Op::Quadratic(matrix) => {
            let mut image = vec![0.0; inputs[0].data.len()];
            matrix.apply_transposed(&inputs[0].data, &mut image);
            vec![dot(&image, &inputs[0].data)]
        }
        Op::Dot => vec![guarded_dot(&inputs[0].data, &inputs[1].data)],
        Op::Transpose => inputs[0].transposed().data,
        Op::Reshape => inputs[0].data.clone(),
        Op::Gather(indices) => indices.iter().map(|&index| inputs[0].data[index as usize]).collect(),
        Op::Concat => inputs.iter().map(|input| &input.data[..]).collect::<Vec<_>>().concat(),
        Op::Reduce(reduction, grouping) => {
            filled(&|output| reduce::reduce(*reduction, grouping, inputs[0].shape(), &inputs[0].data, output))
        }
        Op::Linear(operator) => filled(&|output| operator.apply(&inputs[0].data, output)),
        Op::Matrix(op) => filled(&|output| {
            op.evaluate(&inputs.iter().map(|input| &input.data[..]).collect::<Vec<_>>(), output)
        }),
    };
    Dense::new(shape.rows, shape.cols, data)
}

fn broadcast(op: Binary, inputs: [&Dense; 2], shape: Shape, output: &mut [f64]) {
    /// The entries that a repeated number is spread over at a time.
    const PIECE: usize = 1024;
    let by_columns = inputs.iter().any(|input| ![1, shape.len()].contains(&input.data.len()));
    let run = if by_columns { shape.rows } else { shape.len() };
    let mut spread = [(); 2].map(|()| Vec::new());
    for (j, column) in output.chunks_mut(run).enumerate() {
        for (k, piece) in column.chunks_mut(PIECE).enumerate() {
            let mut sides = inputs.iter().zip(&mut spread).map(|(input, spread)| {
                let column = if by_columns { input.col(j.min(input.cols - 1)) } else { &input.data };
                if column.len() == run {
                    return &column[k * PIECE..];
                }
                spread.clear();
                spread.resize(piece.len(), column[0]);
                &spread[..]
            });
            let (left, right) = (sides.next().unwrap_or_default(), sides.next().unwrap_or_default());
            apply_binary(op, [0, 0], left, right, piece);
        }
    }
}
