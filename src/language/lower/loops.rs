//! `for`. The body is lowered once for all cases where it can be, and case by case elsewhere.

use super::Lowering;
use super::batch::{Batch, irregular, is_irregular};
use super::expression::in_case;
use super::item::{Item, Operand};
use super::limits::check_cases;
use super::names::mentions;
use crate::expression::graph::Value;
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::{Condition, Expr, ExprKind, Loops};
use crate::linalg::{Dense, Shape};
use crate::order;

/// The body's values in some cases of a loop.
#[derive(Clone)]
pub struct Piece {
    /// Its entries come case after case.
    pub value: Value,
    /// Of one case.
    pub shape: Shape,
    /// For each case, the case of the enclosing vectorised loops that it belongs to.
    pub owners: Vec<usize>,
}

type Body<'b, 'a> = &'b mut dyn FnMut(&mut Lowering<'a>) -> Fallible<Operand>;

/// One loop on its way.
struct LoopRun<'b, 'a> {
    loops: &'b Loops,
    body: Body<'b, 'a>,
    /// The ranges before this one are known not to vectorise.
    unrolled: usize,
    pieces: Vec<Piece>,
}

impl<'a> Lowering<'a> {
    pub fn all_cases<'b>(&mut self, loops: &'b Loops, body: Body<'b, 'a>) -> Fallible<Vec<Piece>> {
        self.check_fixed_ranges(loops)?;
        let mut run = LoopRun { loops, body, unrolled: 0, pieces: Vec::new() };
        self.run_from(&mut run, 0).map(|()| run.pieces)
    }

    pub fn each_case_alone<'b>(&mut self, loops: &'b Loops, body: Body<'b, 'a>) -> Fallible<()> {
        self.run_from(&mut LoopRun { loops, body, unrolled: loops.ranges.len(), pieces: Vec::new() }, 0)
    }

    /// Counts the cases before any is made, as far as the ranges are plain and use no earlier index.
    fn check_fixed_ranges(&mut self, loops: &Loops) -> Fallible<()> {
        let mut cases = self.scope.cases;
        for (level, (_, range)) in loops.ranges.iter().enumerate() {
            let ExprKind::Range { first, step, last } = &range.kind else { return Ok(()) };
            if cases == 0 || loops.ranges[..level].iter().any(|(index, _)| mentions(range, &index.text)) {
                return Ok(());
            }
            let least = self.ranges(first, step.as_deref(), last)?.counts.into_iter().min();
            cases = cases.saturating_mul(least.unwrap_or(0));
            check_cases(cases).map_err(|fault| fault.at(range.span))?;
        }
        Ok(())
    }

    /// Lowers the cases of the ranges from `level` on.
    fn run_from(&mut self, run: &mut LoopRun<'_, 'a>, level: usize) -> Fallible<()> {
        if level >= run.unrolled {
            let is_last = level == run.loops.ranges.len();
            let is_hopeless = level + 1 < run.loops.ranges.len()
                && self.attempt(run, level, true).is_err_and(|it| is_irregular(&it));
            match if is_hopeless { Err(irregular()) } else { self.attempt(run, level, false) } {
                Err(fault) if is_irregular(&fault) && !is_last => run.unrolled = level + 1,
                attempt => return attempt.map(|piece| run.pieces.extend(piece)),
            }
        }
        let (name, range) = &run.loops.ranges[level];
        let (values, _) = self.loop_values(range, false).map_err(|fault| fault.at(range.span))?;
        let (start, depth) = (self.usage(), self.scope.locals.len());
        for (done, &value) in values.iter().enumerate() {
            let index = self.number_item(value);
            self.scope.locals.push((name.text.clone(), index));
            self.effort.depth += 1;
            let outcome = self.count_step().and_then(|()| self.run_from(run, level + 1));
            self.effort.depth -= 1;
            self.scope.locals.truncate(depth);
            outcome
                .and_then(|()| self.forecast(start, done + 1, values.len()))
                .map_err(|fault| fault.at(range.span))?;
        }
        Ok(())
    }

    /// The ranges from `level` on, vectorised. What is irregular leaves no trace, and nor does a `trial`, which takes
    /// only the first few values of a long range. It tells that nested ranges are irregular before millions of cases are listed.
    fn attempt(&mut self, run: &mut LoopRun<'_, 'a>, level: usize, trial: bool) -> Fallible<Option<Piece>> {
        let (mark, seed, is_last) =
            (self.builder.graph().len(), self.next_seed, level == run.loops.ranges.len());
        let outer = (!is_last || self.scope.vectorised).then(|| self.scope.clone());
        let attempt = self.at_once(run, level, trial);
        if let Some(outer) = outer {
            self.scope = outer;
        }
        if trial || !is_last && attempt.as_ref().is_err_and(is_irregular) {
            self.builder.truncate(mark);
            self.next_seed = seed;
        }
        attempt
    }

    /// Leaves the scope changed.
    fn at_once(
        &mut self,
        run: &mut LoopRun<'_, 'a>,
        level: usize,
        mut trial: bool,
    ) -> Fallible<Option<Piece>> {
        const LONG_RANGE: usize = 1000;
        /// More than `batch` takes for few cases, which it may lower one by one.
        const TRIAL_CASES: usize = 300;
        let mut owners: Vec<usize> = (0..self.scope.cases).collect();
        for (name, range) in &run.loops.ranges[level..] {
            let (mut values, mut parents) =
                self.loop_values(range, true).map_err(|fault| fault.at(range.span))?;
            if values.is_empty() || trial && values.len() < LONG_RANGE {
                return Ok(None);
            }
            if std::mem::take(&mut trial) {
                values.truncate(TRIAL_CASES);
                parents.truncate(TRIAL_CASES);
            }
            self.descend(&parents, &mut owners);
            let value = Value::real(self.builder.constant(Dense::column(values)));
            self.scope
                .locals
                .push((name.text.clone(), Item::Batch(Batch { value, shape: Shape::SCALAR, by_rows: true })));
            self.scope.vectorised = true;
        }
        if let Some(condition) = &run.loops.condition {
            match self.cases_where(condition)? {
                kept if kept.is_empty() => return Ok(None),
                kept => self.descend(&kept, &mut owners),
            }
        }
        let operand = (run.body)(self)?;
        let value = if self.scope.vectorised {
            let batch = self.in_every_case(&operand)?;
            self.case_after_case(batch)
        } else {
            self.value(&operand)?
        };
        Ok(Some(Piece { value, shape: self.shape_of(&operand)?, owners }))
    }

    /// Moves on to new cases, each of which continues the case `parents` names.
    fn descend(&mut self, parents: &[usize], owners: &mut Vec<usize>) {
        for position in 0..self.scope.locals.len() {
            if let Item::Batch(batch) = self.scope.locals[position].1 {
                self.scope.locals[position].1 = Item::Batch(self.select_cases(batch, parents));
            }
        }
        *owners = parents.iter().map(|&parent| owners[parent]).collect();
        self.scope.cases = parents.len();
    }

    /// The values of an index in each of the current cases, and the case that each belongs to.
    /// Without `each`, they must be the same in all cases, and are given once.
    fn loop_values(&mut self, range: &Expr, each: bool) -> Fallible<(Vec<f64>, Vec<usize>)> {
        let cases = if each { self.scope.cases } else { 1 };
        let (mut values, mut parents) = (Vec::new(), Vec::new());
        let mut fill = |varies: bool, total: usize, append: &dyn Fn(usize, &mut Vec<f64>)| {
            if varies && !each {
                return Err(irregular());
            }
            check_cases(total)?;
            values.reserve(total);
            for case in 0..cases {
                append(case, &mut values);
                parents.resize(values.len(), case);
            }
            Ok(())
        };
        if let ExprKind::Range { first, step, last } = &range.kind {
            let ranges = self.ranges(first, step.as_deref(), last)?;
            let total =
                (0..cases).fold(0usize, |total, case| total.saturating_add(in_case(&ranges.counts, case)));
            fill(ranges.counts.len() > 1, total, &|case, values| values.extend(ranges.values(case)))?;
        } else {
            let operand = self.expression(range)?;
            let shape = self.shape_of(&operand)?;
            if shape.rows > 1 && shape.cols > 1 {
                return Err(Fault::new(format!("a loop runs over a vector, but this is {shape}")));
            }
            let (numbers, len) = (self.numbers(&operand, "the range of a loop")?, shape.len());
            let stride = if operand.is_batch() { len } else { 0 };
            fill(operand.is_batch(), len * cases, &|case, values| {
                values.extend(&numbers.stored()[case * stride..][..len])
            })?;
        }
        Ok((values, parents))
    }

    fn cases_where(&mut self, condition: &Condition) -> Fallible<Vec<usize>> {
        let mut side = |expr: &Expr| {
            const ROLE: &str = "each side of a condition";
            let operand = self.expression(expr)?;
            self.require_scalar(&operand, ROLE).and_then(|()| self.numbers(&operand, ROLE))
        };
        let (left, right) = (side(&condition.left)?, side(&condition.right)?);
        let holds = |&case: &usize| {
            condition.comparison.holds(in_case(left.stored(), case), in_case(right.stored(), case))
        };
        Ok((0..self.scope.cases).filter(holds).collect())
    }

    /// The entries of all cases in one column.
    pub fn joined(&mut self, pieces: &[Piece]) -> Value {
        let shape = Shape::column(pieces.iter().map(|piece| piece.shape.len() * piece.owners.len()).sum());
        let values: Vec<Value> = pieces.iter().map(|piece| piece.value).collect();
        self.join_parts(&values, |builder, parts| builder.concat(parts, shape))
    }

    pub fn comprehension(&mut self, body: &Expr, loops: &Loops) -> Fallible<Item> {
        let pieces = self.all_cases(loops, &mut |this| {
            let entry = this.expression(body)?;
            this.require_scalar(&entry, "an entry of `[... for ...]`").map(|()| entry)
        })?;
        let column = self.joined(&pieces);
        if !self.scope.vectorised {
            return Ok(column.into());
        }
        let owners: Vec<usize> = pieces.iter().flat_map(|piece| piece.owners.iter().copied()).collect();
        let mut order: Vec<usize> = (0..owners.len()).collect();
        order::sort_by_number(&mut order, |&case| owners[case] as f64);
        let len = owners.len() / self.scope.cases;
        if len == 0
            || len * self.scope.cases != owners.len()
            || order.iter().enumerate().any(|(k, &case)| owners[case] != k / len)
        {
            return Err(irregular());
        }
        let sorted = self.map_parts(column, |builder, part| {
            builder.gather(part, order.iter().copied(), Shape::column(order.len()))
        });
        Ok(self.batch_of(sorted, Shape::column(len)))
    }
}
