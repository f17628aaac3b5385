//! The limits that keep a short text from taking all the time or memory there is.

use super::Lowering;
use crate::fault::{Fallible, Fault};

/// Levels of subexpressions, through all the `def`s being expanded. It bounds the stack.
pub const MAX_DEPTH: usize = 1500;
/// Subexpressions that one call of a `def` may expand to.
pub const MAX_EXPANSION: usize = 1_000_000;
/// Cases of one loop, with the loops round it, before its condition.
pub const MAX_CASES: usize = 50_000_000;
/// Subexpressions lowered for one statement. A vectorised loop lowers its body once.
pub const MAX_STEPS: usize = 3_000_000;
pub const MAX_NODES: usize = 2_000_000;
/// Numbers and indices that the cases of one unrolled loop may add to the graph.
pub const MAX_UNROLLED_ENTRIES: usize = 500_000_000;

#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub steps: usize,
    pub depth: usize,
}

/// What lowering had used when an unrolled loop began.
#[derive(Clone, Copy)]
pub struct Usage([usize; 3]);

impl Lowering<'_> {
    pub fn count_step(&mut self) -> Fallible<()> {
        self.effort.steps += 1;
        let (what, limit) = if self.effort.depth > MAX_DEPTH {
            ("levels of nested expressions and `def` calls", MAX_DEPTH)
        } else if self.effort.steps > MAX_STEPS {
            ("subexpressions in one statement, with its loops and `def` calls expanded", MAX_STEPS)
        } else if self.builder.graph().len() > MAX_NODES {
            ("operations in one model", MAX_NODES)
        } else {
            return self.context.budget.check();
        };
        Err(Fault::new(format!("this is past the limit of {limit} {what}")))
    }

    pub fn usage(&self) -> Usage {
        Usage([self.effort.steps, self.builder.graph().len(), self.builder.entries_held()])
    }

    /// Refuses an unrolled loop as soon as its first `done` cases show that it will pass a limit.
    pub fn forecast(&self, start: Usage, done: usize, total: usize) -> Fallible<()> {
        const SAMPLE: usize = 16;
        let limits = [
            (MAX_STEPS, "subexpressions"),
            (MAX_NODES, "operations"),
            (MAX_UNROLLED_ENTRIES, "stored numbers"),
        ];
        for ((now, before), (limit, what)) in self.usage().0.into_iter().zip(start.0).zip(limits) {
            // A few cases say less, and must foretell a far larger excess.
            let doubt = SAMPLE as f64 / done.min(SAMPLE) as f64;
            let scale = if done < 2 { 1.0 } else { (total as f64 / done as f64 / doubt).max(1.0) };
            if now.saturating_sub(before) as f64 * scale > limit as f64 {
                return Err(Fault::new(format!("the {total} cases of this loop would pass the limit of {limit} {what}"))
                    .help("its cases are built one by one; write it with whole vectors, or with slices of one length"));
            }
        }
        Ok(())
    }
}

pub fn check_cases(count: usize) -> Fallible<()> {
    if count > MAX_CASES {
        return Err(Fault::new(format!("this loop has {count} cases, and the limit is {MAX_CASES}"))
            .help("write it with whole vectors or matrices"));
    }
    Ok(())
}
