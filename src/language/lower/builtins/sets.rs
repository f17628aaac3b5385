//! The sets after `in`.

use super::{Call, Entry, Rule};
use crate::expression::graph::{Set, Value};
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::manifold::{Kind, Layout};

#[rustfmt::skip]
pub const TABLE: &[Entry] = &[
    ("low_rank(k)", "Rank at most k, kept and reported as factors", "var X[5, 4] in low_rank(2)", Rule::Set(|_, _, _| {
        Err(Fault::new("`low_rank` holds a whole variable, and takes the place of any other set in its declaration")
            .help("declare it as `var X[m, n] in low_rank(k)`, or bound an expression with `rank(E) <= k`"))
    })),
    ("simplex", "Every column is nonnegative and sums to 1", "var w[4] in simplex",
        Rule::Set(|l, c, x| require_real(l, c, x).map(|()| Set::Simplex))),
    ("nonneg", "Every entry is at least 0", "var x[3] in nonneg", Rule::Set(nonneg)),
    ("box(lo, hi)", "Every entry lies between its bounds, which broadcast and may be infinite",
        "var x[2] in box([0, -inf], 1)", Rule::Set(bounds)),
    ("ball(r)", "The 2-norm is at most r", "var x[3] in ball(2)",
        Rule::Set(|l, c, _| c.parameter(l, 0, "r", "finite and at least 0", |r| r >= 0.0).map(Set::Ball))),
    ("psd", "Symmetric or Hermitian, and positive semidefinite", "var P[3, 3] in psd", Rule::Set(psd)),
];

fn require_real(lowering: &Lowering, call: &Call, member: Value) -> Fallible<()> {
    lowering.require_real(member, &format!("a member of `{}`", call.name)).map(drop)
}

pub fn manifold(lowering: &Lowering, kind: &'static Kind, member: Value) -> Fallible<Set> {
    let whole = Layout { shape: lowering.builder.shape(member.re), complex: member.im.is_some() };
    (kind.factor)(kind.layout(whole, 1)).map(|_| Set::Manifold { name: kind.name, pages: 1 })
}

fn psd(lowering: &mut Lowering, _: &Call, member: Value) -> Fallible<Set> {
    match lowering.builder.shape(member.re) {
        shape if shape.rows == shape.cols => Ok(Set::Psd),
        shape => Err(Fault::new(format!("a member of `psd` must be square, but this is {shape}"))),
    }
}

fn nonneg(lowering: &mut Lowering, call: &Call, member: Value) -> Fallible<Set> {
    require_real(lowering, call, member)?;
    let shape = lowering.builder.shape(member.re);
    let len = crate::budget::check_size(shape.rows, shape.cols)?;
    Ok(Set::Box { lower: vec![0.0; len], upper: vec![f64::INFINITY; len] })
}

fn bounds(lowering: &mut Lowering, call: &Call, member: Value) -> Fallible<Set> {
    require_real(lowering, call, member)?;
    let shape = lowering.builder.shape(member.re);
    let mut side = |position: usize, role: &str| -> Fallible<Vec<f64>> {
        let value = lowering.filling(&call[position], shape, role)?;
        Ok(lowering
            .require_numbers(value, role)
            .map_err(|fault| fault.at(call[position].span))?
            .stored()
            .to_vec())
    };
    let (lower, upper) = (side(0, "the lower bound")?, side(1, "the upper bound")?);
    let is_empty =
        |&k: &usize| lower[k] > upper[k] || lower[k] == f64::INFINITY || upper[k] == f64::NEG_INFINITY;
    if let Some(k) = (0..shape.len()).find(is_empty) {
        let place = if shape.is_scalar() { String::new() } else { format!(" in entry {}", k + 1) };
        return Err(Fault::new(format!(
            "the box is empty{place}: the lower bound is {}, and the upper bound {}",
            lower[k], upper[k]
        )));
    }
    Ok(Set::Box { lower, upper })
}
