//! The names and the data files that a statement refers to.

use std::collections::HashSet;

use crate::fault::Span;
use crate::language::syntax::ast::{
    ConstraintBody, Expr, ExprKind, Loops, SetExpr, Statement, StatementKind,
};

#[derive(Default)]
pub(crate) struct Mentions<'a> {
    /// Without those that the statement binds itself, in a loop or as parameters.
    pub names: HashSet<&'a str>,
    /// The texts that may be paths: all but the names and keywords given to `load`.
    pub paths: Vec<(Span, &'a str)>,
    bound: Vec<&'a str>,
}

impl<'a> Mentions<'a> {
    pub fn of(statement: &'a Statement) -> Self {
        let mut found = Self::default();
        match &statement.kind {
            StatementKind::Param { value, .. } => found.visit_all(value),
            StatementKind::Let { value, .. }
            | StatementKind::Objective { value, .. }
            | StatementKind::Report { value, .. }
            | StatementKind::Option { value, .. } => found.visit(value),
            StatementKind::Plot { values } => found.visit_all(values),
            StatementKind::Var { sizes, set, init, .. } => {
                found.visit_all(sizes.iter().chain(set.iter().flat_map(|set| &set.arguments)).chain(init));
            }
            StatementKind::Def { parameters, body, .. } => {
                found.bound.extend(parameters.iter().map(|name| name.text.as_str()));
                found.visit(body);
            }
            StatementKind::Constraint { body, loops, .. } => {
                loops.iter().for_each(|loops| found.bind(loops));
                match body {
                    ConstraintBody::Compare { left, right, .. } => found.visit_all([left, right]),
                    ConstraintBody::Chain { low, middle, high } => found.visit_all([low, middle, high]),
                    ConstraintBody::Semidefinite(sides) => found.visit_all(sides),
                    ConstraintBody::Member { value, set: SetExpr { arguments, .. } } => {
                        found.visit_all(arguments.iter().chain([value]));
                    }
                }
            }
        }
        found
    }

    fn visit_all(&mut self, expressions: impl IntoIterator<Item = &'a Expr>) {
        expressions.into_iter().for_each(|expression| self.visit(expression));
    }

    fn visit(&mut self, expression: &'a Expr) {
        match &expression.kind {
            ExprKind::Number(_) => {}
            ExprKind::Text(text) => self.paths.push((expression.span, text)),
            ExprKind::Name(name) => self.mention(name),
            ExprKind::Negate(inner) | ExprKind::Transpose(inner) => self.visit(inner),
            ExprKind::Operations { first, rest } => {
                self.visit(first);
                self.visit_all(rest.iter().map(|(_, operand)| operand));
            }
            ExprKind::Compare(condition) => self.visit_all([&condition.left, &condition.right]),
            ExprKind::Power { base, exponent, .. } => self.visit_all([&**base, exponent]),
            ExprKind::Range { first, step, last } => {
                self.visit_all([&**first, last].into_iter().chain(step.as_deref()))
            }
            ExprKind::Index { base, indices } => self.visit_all(indices.iter().flatten().chain([&**base])),
            ExprKind::Call { function, arguments, keywords } => {
                self.mention(&function.text);
                let all = arguments.iter().chain(keywords.iter().map(|(_, value)| value));
                let is_detail = |index: usize, argument: &Expr| {
                    function.text == "load" && index > 0 && matches!(argument.kind, ExprKind::Text(_))
                };
                self.visit_all(
                    all.enumerate().filter(|(index, it)| !is_detail(*index, it)).map(|(_, it)| it),
                );
            }
            ExprKind::Matrix(rows) => self.visit_all(rows.iter().flatten()),
            ExprKind::Comprehension { body, loops } | ExprKind::Generator { body, loops } => {
                let outer = self.bound.len();
                self.bind(loops);
                self.visit(body);
                self.bound.truncate(outer);
            }
        }
    }

    fn bind(&mut self, loops: &'a Loops) {
        for (name, range) in &loops.ranges {
            self.visit(range);
            self.bound.push(&name.text);
        }
        self.visit_all(loops.condition.iter().flat_map(|condition| [&condition.left, &condition.right]));
    }

    fn mention(&mut self, name: &'a str) {
        if !self.bound.contains(&name) {
            self.names.insert(name);
        }
    }
}
