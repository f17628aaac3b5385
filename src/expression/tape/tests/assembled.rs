//! The structure that assembly finds in the common kinds of model.

use super::builder::Builder;
use super::laws::{assert_close, check_derivatives};
use crate::expression::atoms::{Axis, Direction, Extent, cosine, diff};
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};
use crate::expression::{Smooth, SmoothMap};
use crate::linalg::Shape;

fn logistic(b: &Builder, margins: NodeId) -> NodeId {
    b.sum(b.unary(Unary::Softplus, b.binary(Binary::Multiply, b.data(b.shape(margins).rows, 1), margins)))
}

#[test]
fn a_loss_of_an_affine_map_has_an_exact_diagonal_and_costs_one_gram_product() {
    for sparse in [false, true] {
        let b = Builder::new(1);
        let (x, intercept) = (b.variable(60, 1), b.variable(1, 1));
        for operand in [x, b.binary(Binary::Multiply, b.data(60, 1), x), b.gather(x, (0..60).rev())] {
            let margins = b.binary(Binary::Add, b.times(b.matrix(sparse, 200, 60), operand), intercept);
            let loss = b.binary(Binary::Add, logistic(&b, margins), b.sumsq(x));
            check_derivatives(&b.graph.borrow(), &[loss], &b.point.borrow(), "loss");
            let mut tape = b.tape(&[loss]);
            assert!(tape.hessian_assembly().cost < 0.6 * 200.0 * 60.0 * 60.0);
            assert_close(&tape.hessian_diagonal().unwrap(), &tape.hessian().diagonal(), "diagonal");
        }
    }
}

#[test]
fn cuts_may_be_coupled_nested_and_small_among_many_unknowns() {
    let b = Builder::new(2);
    let (many, weights) = (b.variable(400, 1), b.variable(10, 3));
    let scores = b.times(b.dense(30, 10), weights);
    let hidden = b.unary(Unary::Tanh, b.times(b.sparse(80, 30), scores));
    let softmax = b.sum(b.reduce(Reduction::LogSumExp, Grouping::Rows, scores));
    let outputs = [softmax, b.times(b.dense(4, 80), hidden), b.unary(Unary::Exp, many)];
    check_derivatives(&b.graph.borrow(), &outputs, &b.point.borrow(), "cuts");
    let mut tape = b.tape(&outputs);
    assert!(tape.jacobian_assembly().sparse && tape.weighted_hessian_assembly().sparse);
}

#[test]
fn a_wide_matrix_is_predicted_without_being_formed() {
    let b = Builder::new(3);
    let mut tape = b.tape(&[b.sumsq(b.times(b.dense(3, 200_000), b.variable(200_000, 1)))]);
    let assembly = tape.hessian_assembly();
    assert!(!assembly.sparse && assembly.constant && assembly.entries == 4e10);
    assert!(tape.hessian_diagonal().is_some());
}

#[test]
fn a_sparse_form_is_its_own_hessian() {
    let b = Builder::new(4);
    let form = b.quadratic(true, b.variable(5000, 1));
    let Op::Quadratic(matrix) = b.graph.borrow()[form].op.clone() else { unreachable!() };
    let mut tape = b.tape(&[b.unary(Unary::Scale(0.5), form)]);
    assert_eq!(tape.hessian_assembly().entries, matrix.stored().len() as f64);
    assert_eq!(tape.hessian(), *matrix);
    assert_eq!(tape.hessian_diagonal(), Some(matrix.diagonal()));
}

#[test]
fn differences_of_an_image_stay_sparse() {
    let b = Builder::new(5);
    let (image, shape) = (b.variable(100, 100), Shape::new(100, 100));
    let slopes = [Axis::Down, Axis::Across]
        .map(|axis| b.node(Op::Linear(diff(shape, axis)), &[image], Shape::column(9900)));
    let both = b.node(Op::Concat, &slopes, Shape::new(9900, 2));
    assert_eq!(b.tape(&[both]).jacobian().stored().len(), 4 * 9900);
    let mut tape = b.tape(&[b.sum(b.reduce(Reduction::Norm2, Grouping::Rows, both))]);
    let hessian = tape.hessian();
    assert!(hessian.stored().len() < 16 * 10_000);
    assert_close(&tape.hessian_diagonal().unwrap(), &hessian.diagonal(), "diagonal");
}

#[test]
fn orthogonality_has_a_sparse_jacobian() {
    let b = Builder::new(6);
    let x = b.variable(256, 6);
    let mut tape = b.tape(&[b.product(x, true, x, false)]);
    assert_eq!(tape.jacobian().stored().len(), 256 * (6 + 2 * 30));
    assert_eq!(tape.weighted_hessian().stored().len(), 256 * 36);
}

#[test]
fn a_transform_has_no_cheap_diagonal() {
    let b = Builder::new(7);
    let shape = Shape::new(16, 16);
    let transform = Op::Linear(cosine(shape, Extent::Plane, Direction::Inverse));
    let mut tape = b.tape(&[b.sumsq(b.node(transform, &[b.variable(16, 16)], shape))]);
    assert!(!tape.hessian_assembly().sparse);
    assert_eq!(tape.hessian_diagonal(), None);
}

#[test]
fn a_long_chain_of_scalars_takes_linear_work() {
    const TERMS: usize = 25_000;
    let b = Builder::new(8);
    let x = b.variable(TERMS + 1, 1);
    let term = |k: usize| b.binary(Binary::Multiply, b.gather(x, [k]), b.gather(x, [k + 1]));
    let total = (1..TERMS).fold(term(0), |sum, k| b.binary(Binary::Add, sum, term(k)));
    let mut tape = b.tape(&[b.unary(Unary::Scale(2.0), total)]);
    for assembly in [tape.jacobian_assembly(), tape.hessian_assembly()] {
        assert!(assembly.cost.max(assembly.product_cost) < 100.0 * TERMS as f64);
    }
    assert_eq!(tape.hessian().stored(), vec![2.0; 2 * TERMS]);
}
