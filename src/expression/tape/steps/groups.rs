//! The reductions that are not sums.

use num_dual::Dual64;

use crate::expression::atoms::entrywise::apply_unary;
use crate::expression::atoms::reduce::{accumulate, for_each_member, reduce, spread};
use crate::expression::atoms::scalar::{guarded_dot, times};
use crate::expression::atoms::with_scratch;
use crate::expression::graph::{Grouping, Reduction, Unary};
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::Shape;

/// An input in groups, and the slope of each group's result in each of its entries.
struct Members {
    grouping: Grouping,
    input: Slot,
    shape: Shape,
    slopes: Vec<f64>,
    fresh: bool,
}

impl Members {
    fn new(grouping: Grouping, input: Slot, shape: Shape) -> Self {
        Self { grouping, input, shape, slopes: vec![0.0; input.len], fresh: false }
    }

    fn each(&self, visit: impl FnMut(usize, usize)) {
        for_each_member(&self.grouping, self.shape, visit);
    }

    fn evaluate(&mut self, reduction: Reduction, values: Reader<'_>, output: &mut [f64]) {
        self.fresh = false;
        reduce(reduction, &self.grouping, self.shape, values.slot(self.input), output);
    }

    fn tangent(&self, tangents: Reader<'_>, output: &mut [f64]) {
        const LONG: usize = 16;
        let tangent = tangents.slot(self.input);
        if matches!(self.grouping, Grouping::All | Grouping::Columns) && tangent.len() >= LONG * output.len()
        {
            let rows = tangent.len() / output.len().max(1);
            let groups = self.slopes.chunks(rows.max(1)).zip(tangent.chunks(rows.max(1)));
            return output
                .iter_mut()
                .zip(groups)
                .for_each(|(sum, (slopes, v))| *sum = guarded_dot(slopes, v));
        }
        output.fill(0.0);
        accumulate(&self.grouping, self.shape, [&self.slopes, tangent], output, |sum, slope, v| {
            sum + times(slope, v)
        });
    }

    fn pull(&self, weights: &[f64], adjoints: &mut Writer<'_>) {
        let adjoint = adjoints.slot(self.input);
        spread(&self.grouping, self.shape, [&self.slopes, weights], adjoint, |sum, slope, w| {
            sum + times(slope, w)
        });
    }

    fn jacobian(&self, entries: &mut Entries) {
        self.each(|entry, group| entries.push(group, self.input.start + entry, self.slopes[entry]));
    }
}

/// The methods of [`Step`] that need only the slopes, for a type whose `sloped` brings them up to date.
macro_rules! first_order_from_slopes {
    () => {
        fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
            self.sloped(values).tangent(tangents, output);
        }

        fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
            self.sloped(values).pull(weights, adjoints);
        }

        fn cost(&self) -> usize {
            2 * self.members.input.len
        }

        fn jacobian_size(&mut self) -> Option<usize> {
            Some(self.members.input.len)
        }

        fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
            self.sloped(values).jacobian(entries);
        }
    };
}

/// The 2-norm, log-sum-exp or largest entry of each group. With slopes p, the first two have the
/// Hessian h (D − ppᵀ): h = 1/norm and D = I, or h = 1 and D = diag(p). The part −h ppᵀ is handed
/// on as a curvature of −h in the step's own output.
pub struct GroupReduction {
    reduction: Reduction,
    members: Members,
    output: Slot,
    /// h for each group.
    bends: Vec<f64>,
}

impl GroupReduction {
    pub fn new(reduction: Reduction, grouping: Grouping, input: Slot, shape: Shape, output: Slot) -> Self {
        Self {
            reduction,
            members: Members::new(grouping, input, shape),
            output,
            bends: vec![1.0; output.len],
        }
    }

    fn sloped(&mut self, values: Reader<'_>) -> &Members {
        let Members { grouping, input, shape, slopes, fresh } = &mut self.members;
        if std::mem::replace(fresh, true) {
            return &self.members;
        }
        let (x, results, bends) = (values.slot(*input), values.slot(self.output), &mut self.bends);
        match self.reduction {
            Reduction::Norm2 => {
                for (bend, norm) in bends.iter_mut().zip(results) {
                    *bend = if *norm < f64::MIN_POSITIVE { 0.0 } else { norm.recip() };
                }
                spread(grouping, *shape, [x, bends], slopes, |_, x, bend| x * bend);
            }
            Reduction::LogSumExp => with_scratch(x.len(), |shifted| {
                spread(grouping, *shape, [x, results], shifted, |_, x, result| x - result);
                apply_unary(Unary::Exp, 0, shifted, slopes);
            }),
            // Entries that tie for the largest share its slope.
            _ => with_scratch(results.len(), |ties| {
                for_each_member(grouping, *shape, |entry, group| {
                    slopes[entry] = (x[entry] == results[group]).into()
                });
                reduce(Reduction::Sum, grouping, *shape, slopes, ties);
                for_each_member(grouping, *shape, |entry, group| slopes[entry] /= ties[group]);
            }),
        }
        &self.members
    }

    /// Calls `visit` with each place in the arena and the weighted curvature in it.
    fn for_each_curvature(&mut self, values: Reader<'_>, weights: &[f64], mut visit: impl FnMut(usize, f64)) {
        self.sloped(values);
        let weighted = |group: usize| times(weights[group], self.bends[group]);
        let is_norm = self.reduction == Reduction::Norm2;
        self.members.each(|entry, group| {
            let share = if is_norm { 1.0 } else { self.members.slopes[entry] };
            visit(self.members.input.start + entry, times(weighted(group), share));
        });
        self.output.range().enumerate().for_each(|(group, index)| visit(index, -weighted(group)));
    }
}

impl Step for GroupReduction {
    first_order_from_slopes!();

    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.members.evaluate(self.reduction, values, output);
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        if self.reduction == Reduction::Max { Vec::new() } else { vec![self.members.input, self.output] }
    }

    fn curve(
        &mut self,
        values: Reader<'_>,
        weights: &[f64],
        tangents: Reader<'_>,
        adjoints: &mut Writer<'_>,
    ) {
        self.sloped(values);
        let weighted: Vec<f64> =
            weights.iter().zip(&self.bends).map(|(&weight, &bend)| times(weight, bend)).collect();
        let Members { grouping, input, shape, slopes, .. } = &self.members;
        let mut add = |shares: &[f64]| {
            spread(grouping, *shape, [shares, &weighted], adjoints.slot(*input), |sum, v, bend| {
                sum + times(bend, v)
            });
        };
        match self.reduction {
            Reduction::Norm2 => add(tangents.slot(*input)),
            _ => {
                add(&slopes.iter().zip(tangents.slot(*input)).map(|(&p, &v)| times(p, v)).collect::<Vec<_>>())
            }
        }
        let own = adjoints.slot(self.output).iter_mut().zip(tangents.slot(self.output));
        own.zip(weighted).for_each(|((sum, &tangent), bend)| *sum -= times(bend, tangent));
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(self.members.input.len + self.output.len)
    }

    fn hessian(&mut self, values: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        self.for_each_curvature(values, weights, |index, bend| entries.push(index, index, bend));
    }
}

/// The product of each group. Its derivatives never divide, so zeros are no special case.
pub struct GroupProduct {
    members: Members,
    /// For each entry, the product of the others in its group, and the tangent of that.
    others: Vec<Dual64>,
    running: Vec<Dual64>,
}

impl GroupProduct {
    pub fn new(grouping: Grouping, input: Slot, shape: Shape, groups: usize) -> Self {
        let [others, running] = [input.len, groups].map(|len| vec![Dual64::from(1.0); len]);
        Self { members: Members::new(grouping, input, shape), others, running }
    }

    fn multiply_others(&mut self, values: Reader<'_>, tangent: impl Fn(usize) -> f64) {
        let Members { grouping, input, shape, .. } = &self.members;
        let x = values.slot(*input);
        self.others.fill(1.0.into());
        for backwards in [false, true] {
            self.running.fill(1.0.into());
            for entry in (0..x.len()).map(|k| if backwards { x.len() - 1 - k } else { k }) {
                let running = &mut self.running[grouping.group_of(entry, *shape)];
                self.others[entry] *= *running;
                *running *= Dual64::new(x[entry], tangent(entry));
            }
        }
    }

    fn sloped(&mut self, values: Reader<'_>) -> &Members {
        if !std::mem::replace(&mut self.members.fresh, true) {
            self.multiply_others(values, |_| 0.0);
            self.members.slopes.iter_mut().zip(&self.others).for_each(|(slope, others)| *slope = others.re);
        }
        &self.members
    }
}

impl Step for GroupProduct {
    first_order_from_slopes!();

    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.members.evaluate(Reduction::Product, values, output);
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        vec![self.members.input]
    }

    fn curve(
        &mut self,
        values: Reader<'_>,
        weights: &[f64],
        tangents: Reader<'_>,
        adjoints: &mut Writer<'_>,
    ) {
        let (tangent, adjoint) = (tangents.slot(self.members.input), adjoints.slot(self.members.input));
        self.multiply_others(values, |entry| tangent[entry]);
        self.members.each(|entry, group| adjoint[entry] += times(weights[group], self.others[entry].eps));
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(self.members.input.len.pow(2))
    }

    fn hessian(&mut self, values: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        let Slot { start, len } = self.members.input;
        for moved in 0..len {
            self.multiply_others(values, |entry| f64::from(entry == moved));
            let home = self.members.grouping.group_of(moved, self.members.shape);
            self.members.each(|entry, group| {
                if group == home && entry != moved {
                    entries.push(start + entry, start + moved, times(weights[group], self.others[entry].eps));
                }
            });
        }
    }
}
