//! A variable of bounded rank, as the product of two factors that is formed only where an expression needs it.

use std::collections::HashMap;

use super::Lowering;
use super::cache::hash_of;
use super::item::{Item, Operand};
use super::names::{Meaning, NameKind, children, mentions};
use crate::budget::{check_size, check_unknowns};
use crate::expression::graph::{Value, Variable};
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::{
    ConstraintBody, Expr, ExprKind, Name, Relation, SetExpr, Statement, StatementKind,
};
use crate::linalg::Shape;
use crate::manifold::low_rank::{SUFFIXES, nearest};

pub const SET: &str = "low_rank";

/// `X` and k, if the statement is `rank(X) <= k` or `k >= rank(X)`, or else `X in low_rank(k)`; and whether it is the last.
fn rank_bound(statement: &Statement) -> Option<(&str, &Expr, bool)> {
    let StatementKind::Constraint { label: None, body, loops: None } = &statement.kind else { return None };
    let (matrix, limit, is_member) = match body {
        ConstraintBody::Member { value, set } if set.name.text == SET && set.arguments.len() == 1 => {
            (value, &set.arguments[0], true)
        }
        ConstraintBody::Compare { left: count, relation: Relation::AtMost, right: limit }
        | ConstraintBody::Compare { left: limit, relation: Relation::AtLeast, right: count } => match &count
            .kind
        {
            ExprKind::Call { function, arguments, .. } if function.text == "rank" && arguments.len() == 1 => {
                (&arguments[0], limit, false)
            }
            _ => return None,
        },
        _ => return None,
    };
    if let ExprKind::Name(name) = &matrix.kind { Some((name, limit, is_member)) } else { None }
}

fn is_sampled(expr: &Expr, name: &str) -> bool {
    match &expr.kind {
        ExprKind::Call { function, arguments, .. } if function.text == "at" && !arguments.is_empty() => {
            matches!(&arguments[0].kind, ExprKind::Name(found) if found == name)
        }
        _ => children(expr).into_iter().any(|child| is_sampled(child, name)),
    }
}

/// The statements, with each bound on the rank of a plain variable moved into its declaration. A comparison moves only
/// if the model takes `at` of the variable: otherwise the whole matrix is needed anyway, and has a prox.
pub fn declare_bounds(statements: &[Statement]) -> Option<Vec<Statement>> {
    let declared = |statement: &Statement| match &statement.kind {
        StatementKind::Param { name, .. }
        | StatementKind::Var { name, .. }
        | StatementKind::Let { name, .. }
        | StatementKind::Def { name, .. } => Some(name.text.clone()),
        _ => None,
    };
    let samples = |name: &str| {
        statements.iter().any(|statement| match &statement.kind {
            StatementKind::Objective { value, .. } | StatementKind::Let { value, .. } => {
                is_sampled(value, name)
            }
            _ => false,
        })
    };
    let mut moves = HashMap::new();
    for (position, statement) in statements.iter().enumerate() {
        let Some((name, limit, is_member)) = rank_bound(statement) else { continue };
        let is_plain = |it: &Statement| matches!(&it.kind, StatementKind::Var { name: own, sizes, set: None, .. } if own.text == name && sizes.len() == 2);
        let Some(home) = statements[..position].iter().position(is_plain) else { continue };
        let is_known = !statements[home..].iter().filter_map(declared).any(|later| mentions(limit, &later));
        let is_hidden = statements.iter().filter_map(declared).any(|name| name == "rank" || name == "at");
        if is_known && (is_member || samples(name) && !is_hidden) {
            let name = Name { text: SET.into(), span: statement.span };
            moves.entry(home).or_insert((
                position,
                SetExpr { name, arguments: vec![limit.clone()], span: statement.span },
            ));
        }
    }
    if moves.is_empty() {
        return None;
    }
    let mut moved = statements.to_vec();
    for (&home, (_, bound)) in &moves {
        if let StatementKind::Var { set, .. } = &mut moved[home].kind {
            *set = Some(bound.clone());
        }
    }
    let is_kept = |position: &usize| moves.values().all(|found| found.0 != *position);
    Some(moved.into_iter().enumerate().filter(|it| is_kept(&it.0)).map(|it| it.1).collect())
}

impl Lowering<'_> {
    pub fn low_rank_variable(
        &mut self,
        name: &Name,
        sizes: &[Expr],
        complex: bool,
        set: &SetExpr,
        init: Option<&Expr>,
    ) -> Fallible<()> {
        let call = self.call_of(&set.name, &set.arguments, &[], set.span)?;
        call.check_count(1..=1, "low_rank(k)").map_err(|fault| fault.at(set.span))?;
        let [rows, cols] = sizes else {
            return Err(
                Fault::new("a variable in `low_rank` must be one matrix, with two sizes").at(name.span)
            );
        };
        let mut extent = |size: &Expr| {
            let size = self.expression(size)?;
            self.integer(&size, "the size of a variable", 1).map(|extent| extent as usize)
        };
        let shape = Shape::new(extent(rows)?, extent(cols)?);
        let rank =
            (self.integer(&call[0], "the bound on a rank", 1)? as usize).min(shape.rows).min(shape.cols);
        let mut inits = [None, None];
        if let Some(init) = init {
            let matrix = self.start(init, shape, None, complex).map_err(|fault| fault.at(init.span))?;
            inits = nearest(&matrix, rank)
                .filter(|[left, _]| left.re.stored().iter().any(|&entry| entry != 0.0))
                .map_or(inits, |factors| factors.map(Some));
        }
        self.builder.span = name.span;
        let mut factors = Vec::new();
        for ((suffix, rows), init) in
            [(SUFFIXES[0], shape.rows), (SUFFIXES[2], shape.cols)].into_iter().zip(inits)
        {
            let (shape, offset) = (Shape::new(rows, rank), self.program.unknowns);
            let len = check_size(rows, rank).map_err(|fault| fault.at(name.span))?;
            self.program.unknowns = check_unknowns(offset + len * (1 + usize::from(complex)))
                .map_err(|fault| fault.at(name.span))?;
            let re = self.builder.variable(offset, shape);
            let value = Value { re, im: complex.then(|| self.builder.variable(offset + len, shape)) };
            let variable =
                Variable { shape, pages: None, offset, value, init, is_factor: true, span: name.span };
            self.program.variables.insert(format!("{}{suffix}", name.text), variable);
            factors.push(self.chain_of(&Operand::new(value, name.span))?);
        }
        let right = self.reversed(factors.swap_remove(1));
        let product = self.linked(factors.swap_remove(0), right);
        self.declare(
            name,
            NameKind::Var,
            Meaning::Item(Item::from(product)),
            hash_of((shape, rank, complex)),
        );
        Ok(())
    }
}
