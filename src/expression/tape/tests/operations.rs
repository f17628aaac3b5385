//! Each operation alone, and random compositions of them.

use super::builder::Builder;
use super::laws::check_derivatives;
use crate::expression::atoms::samples::{BINARY, operators, unaries};
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};
use crate::linalg::{Dense, Shape};

const REDUCTIONS: [Reduction; 6] = [
    Reduction::Sum,
    Reduction::SumSq,
    Reduction::Norm2,
    Reduction::LogSumExp,
    Reduction::Product,
    Reduction::Max,
];

fn groupings(len: usize) -> [Grouping; 4] {
    let labels = (0..len as u32).map(|k| k % 3).collect();
    [Grouping::All, Grouping::Columns, Grouping::Rows, Grouping::Labels(labels)]
}

#[test]
fn unary_functions() {
    for (op, (rows, cols)) in unaries().flat_map(|op| [(op, (1, 1)), (op, (7, 3))]) {
        let b = Builder::new(1);
        b.check(b.unary(op, b.variable(rows, cols)), &format!("{op:?} of {rows}×{cols}"));
    }
}

#[test]
fn binary_functions_with_every_broadcast() {
    let shapes = [[(1, 1), (1, 1)], [(4, 3), (4, 3)], [(4, 3), (1, 1)], [(4, 3), (4, 1)], [(4, 3), (1, 3)]];
    for (op, sides) in BINARY.into_iter().flat_map(|op| shapes.map(|sides| (op, sides))) {
        for constant in [None, Some(0), Some(1)] {
            let b = Builder::new(2);
            let [x, y] = [0, 1].map(|k| {
                (if constant == Some(k) { Builder::data } else { Builder::variable })(
                    &b, sides[k].0, sides[k].1,
                )
            });
            let name = format!("{op:?} of {sides:?}, constant {constant:?}");
            b.check(b.concat(&[b.binary(op, x, y), b.binary(op, y, x)]), &name);
        }
    }
}

#[test]
fn reductions_of_every_grouping() {
    for (reduction, (rows, cols)) in
        REDUCTIONS.into_iter().flat_map(|r| [(1, 1), (5, 1), (1, 5), (4, 3)].map(|s| (r, s)))
    {
        for grouping in groupings(rows * cols) {
            let (b, name) = (Builder::new(3), format!("{reduction:?} by {grouping:?} of {rows}×{cols}"));
            b.check(b.reduce(reduction, grouping, b.unary(Unary::Sin, b.variable(rows, cols))), &name);
        }
    }
}

#[test]
fn products_of_every_kind() {
    for (case, [m, k, n]) in
        (0..20).flat_map(|case| [[3, 4, 2], [70, 5, 1], [1, 70, 4], [2, 70, 70]].map(|s| (case, s)))
    {
        let b = Builder::new(case);
        let flips = [case & 1 == 1, case & 2 == 2];
        // Both vary, or one side is a dense or a sparse constant.
        let constant =
            [None, Some((0, false)), Some((1, false)), Some((0, true)), Some((1, true))][case as usize / 4];
        let [left, right] = [(0, m, k), (1, k, n)].map(|(side, rows, cols)| {
            let (rows, cols) = if flips[side] { (cols, rows) } else { (rows, cols) };
            match constant {
                Some((which, sparse)) if which == side => b.constant(b.matrix(sparse, rows, cols)),
                _ if rows * cols > 1000 => {
                    b.binary(Binary::Multiply, b.data(rows, cols), b.variable(rows, 1))
                }
                _ => b.variable(rows, cols),
            }
        });
        let (product, name) =
            (b.product(left, flips[0], right, flips[1]), format!("product {case} of {m}, {k}, {n}"));
        if m * k * n < 100 {
            b.check(product, &name);
        } else if m * k * n < 1000 || constant.is_some_and(|(side, _)| side == 1) {
            // The sizes choose other kernels, which one set of outputs reaches.
            let outputs = [b.sum(b.unary(Unary::Atan, product)), product];
            check_derivatives(&b.graph.borrow(), &outputs, &b.point.borrow(), &name);
        }
    }
}

#[test]
fn quadratic_forms() {
    for (sparse, rows, cols) in
        [(false, 3, 2), (false, 20, 1), (false, 20, 2), (true, 6, 1), (true, 70, 2), (true, 70, 5)]
    {
        let b = Builder::new(4);
        let x = b.variable(rows, cols);
        for operand in
            [x, b.unary(Unary::Sin, x), b.times(b.dense(rows, rows), x), b.times(b.sparse(rows, rows), x)]
        {
            let form = b.unary(Unary::Scale(1e-3), b.quadratic(sparse, operand));
            check_derivatives(
                &b.graph.borrow(),
                &[form],
                &b.point.borrow(),
                &format!("form of {rows}×{cols}"),
            );
        }
    }
}

#[test]
fn linear_operators() {
    for (operator, inputs, outputs) in operators(Shape::new(4, 3)) {
        let b = Builder::new(5);
        let x = b.unary(Unary::Exp, b.variable(inputs, 1));
        b.check(b.node(Op::Linear(operator.clone()), &[x], Shape::column(outputs)), &operator.key());
    }
}

#[test]
fn functions_of_a_matrix() {
    use crate::expression::atoms::matrix::{COMPLEX, MatrixOp, logdet, nuclear};
    for (atom, rows, cols, parameter) in
        [(&logdet::ATOM, 4, 4, 0.0), (&nuclear::ATOM, 5, 3, 0.0), (&nuclear::ATOM, 3, 4, COMPLEX)]
    {
        let op = Op::Matrix(MatrixOp { parameter, ..atom.on(Shape::new(rows, cols)) });
        let b = Builder::new(6);
        let shift = b.constant(Dense::from_fn(rows, cols, |i, j| 3.0 * f64::from(i == j)));
        let x = b.binary(Binary::Add, b.variable(rows, cols), shift);
        b.check(b.node(op.clone(), &[x], Shape::SCALAR), &format!("{op:?}"));
    }
}

#[test]
fn neighbouring_results_join_without_a_copy() {
    let b = Builder::new(9);
    let x = b.variable(5, 1);
    b.check(b.concat(&[x, b.unary(Unary::Exp, x)]), "across the end of the unknowns");
    let joined = b.concat(&[b.unary(Unary::Sin, x), b.unary(Unary::Cos, x)]);
    assert_eq!(b.tape(&[joined]).sweeps.plan.stages.len(), 2);
    b.check(joined, "two steps");
}

#[test]
fn kernels_longer_than_a_block() {
    let b = Builder::new(7);
    let (x, column, row, scalar) =
        (b.variable(37, 31), b.variable(37, 1), b.variable(1, 31), b.variable(1, 1));
    let mixed = [column, row, scalar]
        .iter()
        .fold(x, |sum, &next| b.unary(Unary::Sin, b.binary(Binary::Multiply, sum, next)));
    let picks = [
        b.gather(x, (0..560).map(|k| 2 * k + 1)),
        b.gather(x, (0..560).map(|k| 2 * k)),
        b.gather(x, (0..560).map(|k| k * k % 1147)),
    ];
    let picked = b.binary(Binary::Divide, b.binary(Binary::Multiply, picks[0], picks[1]), picks[2]);
    let mut outputs = groupings(37 * 31).map(|grouping| b.reduce(Reduction::SumSq, grouping, mixed)).to_vec();
    outputs.push(b.sum(picked));
    check_derivatives(&b.graph.borrow(), &outputs, &b.point.borrow(), "long kernels");
}

#[test]
fn kernels_long_enough_for_threads() {
    let b = Builder::new(8);
    let (scale, shift) = (b.variable(1, 1), b.variable(1, 1));
    let curve = |x| b.unary(Unary::Sin, b.binary(Binary::Add, b.binary(Binary::Multiply, x, scale), shift));
    let mean = b.unary(Unary::Scale(1e-5), b.sum(curve(b.data(70_000, 1))));
    let outputs = [mean, curve(b.data(70_000, 1))];
    check_derivatives(&b.graph.borrow(), &outputs, &b.point.borrow(), "threads");
}

/// Any smooth operation on earlier nodes, with a result of moderate size.
fn random_node(b: &Builder, nodes: &[NodeId]) -> NodeId {
    let x = b.pick(&nodes[nodes.len().saturating_sub(4)..]);
    let shape = b.shape(x);
    let partner = |fits: &dyn Fn(Shape) -> bool| {
        b.pick(&nodes.iter().copied().filter(|&y| fits(b.shape(y))).collect::<Vec<_>>())
    };
    let broadcast = partner(&|y| {
        [shape, Shape::SCALAR, Shape::new(1, shape.cols), Shape::column(shape.rows)].contains(&y)
    });
    let tamed = |node| b.unary(Unary::Tanh, b.unary(Unary::Scale(0.1), node));
    match b.below(16) {
        0 | 1 => b.unary(
            b.pick(&[Unary::Sin, Unary::Tanh, Unary::Softplus, Unary::Sigmoid, Unary::Scale(-0.7)]),
            x,
        ),
        2 => b.unary(b.pick(&[Unary::Square, Unary::Exp, Unary::Power(3.0)]), b.unary(Unary::Cos, x)),
        3..=5 => b.binary(b.pick(&[Binary::Add, Binary::Subtract]), x, broadcast),
        6 | 7 => b.binary(Binary::Multiply, broadcast, x),
        8 => b.binary(b.pick(&[Binary::Divide, Binary::Atan2]), broadcast, b.unary(Unary::Cosh, tamed(x))),
        9 => {
            let reduction = b.pick(&REDUCTIONS[..4]);
            tamed(b.reduce(reduction, b.pick(&groupings(shape.len())), b.unary(Unary::Sigmoid, x)))
        }
        10 => b.node(b.pick(&[Op::Transpose, Op::Reshape]), &[x], shape.transposed()),
        11 if b.below(2) == 0 => b.gather(x, (b.below(shape.len())..shape.len()).step_by(1 + b.below(3))),
        11 => b.gather(x, (0..b.pick(&[1, 6, 20])).map(|_| b.below(shape.len()))),
        12 if shape.len() < 40 => b.concat(&[x, b.data(2, 1), broadcast]),
        12 if shape.len() < 80 => b.concat(&[b.unary(Unary::Sin, x), b.unary(Unary::Cos, x)]),
        13 if shape.cols < 7 => tamed(b.times(b.matrix(b.below(2) == 0, b.pick(&[6, 20]), shape.rows), x)),
        14 if shape.cols < 7 => tamed(b.product(x, true, x, false)),
        _ if b.below(2) == 0 => tamed(b.quadratic(b.below(2) == 0, x)),
        _ => tamed(b.node(Op::Dot, &[x, partner(&|y| y.len() == shape.len())], Shape::SCALAR)),
    }
}

#[test]
fn random_compositions() {
    for seed in 0..crate::fuzz::trials(100) as u64 {
        let b = Builder::new(seed);
        let mut nodes = vec![b.data(20, 1), b.data(1, 1), b.data(6, 3), b.variable(1, 3), b.variable(6, 1)];
        nodes.extend([b.variable(1, 1), b.variable(6, 3), b.variable(20, 1)]);
        (0..2 + b.below(25)).for_each(|_| nodes.push(random_node(&b, &nodes)));
        let outputs = [nodes[nodes.len() - 1], b.pick(&nodes), nodes[nodes.len() - 2]];
        let outputs = &outputs[..1 + b.below(3)];
        check_derivatives(&b.graph.borrow(), outputs, &b.point.borrow(), &format!("seed {seed}"));
    }
}
