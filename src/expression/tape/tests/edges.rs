//! Kinks, the edges of domains, and faults.

use super::builder::Builder;
use super::laws::written;
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};
use crate::expression::tape::first_fault;
use crate::expression::{Smooth, SmoothMap};
use crate::linalg::{Dense, Shape};

#[test]
fn an_infinite_slope_stays_in_its_own_entry() {
    let b = Builder::new(1);
    let x = b.variable(2, 1);
    let [first, second] = [0, 1].map(|k| b.unary(Unary::Sqrt, b.gather(x, [k])));
    for objective in [b.sum(b.unary(Unary::Sqrt, x)), b.binary(Binary::Add, first, second)] {
        let mut tape = b.tape(&[objective]);
        assert_eq!(tape.value(&[0.0, 4.0]), 2.0);
        assert_eq!(written(2, |g| tape.gradient(g)), [f64::INFINITY, 0.25]);
        assert_eq!(written(2, |h| tape.hessian_vector(&[0.0, 1.0], h)), [0.0, -1.0 / 32.0]);
        assert_eq!(written(1, |y| tape.jacobian_vector(&[0.0, 1.0], y)), [0.25]);
        assert_eq!(tape.hessian().dense().data, [f64::NEG_INFINITY, 0.0, 0.0, -1.0 / 32.0]);
    }
}

#[test]
fn a_zero_weight_silences_an_infinite_slope() {
    let b = Builder::new(2);
    let mut tape = b.tape(&[b.unary(Unary::Log, b.variable(2, 1))]);
    tape.evaluate(&[0.0, 2.0], &mut [0.0; 2]);
    assert_eq!(written(2, |g| tape.weighted_gradient(&[0.0, 1.0], g)), [0.0, 0.5]);
    assert_eq!(written(2, |h| tape.weighted_hessian_vector(&[1.0, 1.0], h)), [0.0, -0.25]);
}

#[test]
fn kinks_have_finite_derivatives() {
    let b = Builder::new(3);
    let x = b.variable(2, 2);
    let penalties = crate::expression::penalty::Concave::samples().into_iter().map(Unary::Concave);
    let mut kinks: Vec<_> =
        penalties.chain([Unary::Abs, Unary::NonZero]).map(|op| b.sum(b.unary(op, x))).collect();
    kinks.extend(
        [Reduction::Norm2, Reduction::Max, Reduction::Product].map(|op| b.reduce(op, Grouping::All, x)),
    );
    kinks.push(b.node(
        Op::Matrix(crate::expression::atoms::matrix::nuclear::ATOM.on(Shape::new(2, 2))),
        &[x],
        Shape::SCALAR,
    ));
    kinks.push(b.sum(b.binary(Binary::Max, x, b.constant(Dense::scalar(0.0)))));
    for kink in kinks {
        let mut tape = b.tape(&[kink]);
        assert_eq!(tape.value(&[0.0; 4]), 0.0);
        assert!(written(4, |g| tape.gradient(g)).iter().all(|slope| slope.abs() <= 1.0));
        assert!(written(4, |h| tape.hessian_vector(&[1.0; 4], h)).iter().all(|entry| entry.is_finite()));
    }
}

#[test]
fn constant_and_empty_outputs_have_no_slope() {
    let b = Builder::new(4);
    let nothing = b.gather(b.variable(3, 1), []);
    let mut tape = b.tape(&[b.unary(Unary::Exp, b.constant(Dense::scalar(0.0))), nothing, b.sum(nothing)]);
    assert_eq!(written(2, |y| tape.evaluate(&[1.0; 3], y)), [1.0, 0.0]);
    assert_eq!(written(3, |g| tape.weighted_gradient(&[1.0; 2], g)), [0.0; 3]);
    assert_eq!(tape.jacobian().dense().data, [0.0; 6]);
    assert_eq!(tape.weighted_hessian().dense().data, [0.0; 9]);
}

#[test]
fn a_fault_names_the_function_its_argument_and_its_place() {
    let b = Builder::new(5);
    let x = b.variable(2, 1);
    let message = |culprit: NodeId, point: [f64; 2]| {
        let root = b.sum(b.unary(Unary::Sin, culprit));
        let fault = first_fault(&b.graph.borrow(), &[root], &point)?;
        assert_eq!(fault.span.map(|span| span.start), Some(culprit.0));
        Some(fault.message)
    };
    let log = b.unary(Unary::Log, x);
    assert_eq!(message(log, [1.0, 2.0]), None);
    assert_eq!(message(log, [1.0, -1.0]).unwrap(), "log of -1 is not defined (entry 2)");
    let growth = b.unary(Unary::Exp, b.gather(x, [0]));
    assert_eq!(message(growth, [800.0, 0.0]).unwrap(), "exp of 800 is too large to represent");
    let ratio = b.binary(Binary::Divide, b.constant(Dense::scalar(2.5)), x);
    assert_eq!(message(ratio, [0.0, 1.0]).unwrap(), "2.5 divided by 0 is not defined (entry 1)");
}
