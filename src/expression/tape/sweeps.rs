//! Runs a plan: forwards for values and tangents, backwards for adjoints, and forwards over backwards
//! for products with the Hessian.

use super::memory::{Input, Reader, Slot, Writer};
use super::plan::{Plan, Stage};
use crate::linalg::vector::axpy;

/// What calling a step costs, in multiply-adds.
const STEP_OVERHEAD: usize = 20;
/// Up to this many multiply-adds for each unknown, copying a gradient adds much to its cost.
const CHEAP_SWEEP: usize = 4;

pub struct Sweeps {
    pub plan: Plan,
    pub point: Vec<f64>,
    pub values: Vec<f64>,
    /// Of the outputs.
    pub weights: Vec<f64>,
    pub adjoints: Vec<f64>,
    gradient: Vec<f64>,
    tangents: Vec<f64>,
    /// The tangents of the adjoints.
    second: Vec<f64>,
    has_values: bool,
    has_adjoints: bool,
    knows_curvature: bool,
    /// `gradient` goes with the adjoints. Where a sweep costs little more than that copy would, it is
    /// not made until someone needs it.
    keeps_gradient: bool,
}

impl Sweeps {
    pub fn new(plan: Plan) -> Self {
        // Zeroed memory costs nothing until it is touched.
        let [values, adjoints, tangents, second] = [(); 4].map(|()| vec![0.0; plan.len - plan.unknowns]);
        let [point, gradient] = [(); 2].map(|()| vec![0.0; plan.unknowns]);
        let weights = vec![0.0; plan.outputs.iter().map(Input::len).sum()];
        let (has_values, has_adjoints, knows_curvature) = (false, false, false);
        let keeps_gradient =
            plan.stages.iter().map(|stage| stage.step.cost()).sum::<usize>() > CHEAP_SWEEP * plan.unknowns;
        Self {
            plan,
            point,
            values,
            weights,
            adjoints,
            gradient,
            tangents,
            second,
            has_values,
            has_adjoints,
            knows_curvature,
            keeps_gradient,
        }
    }

    pub fn outputs(&self) -> usize {
        self.weights.len()
    }

    pub fn evaluate(&mut self, x: &[f64], output: &mut [f64]) {
        if replace(&mut self.point, x) {
            (self.has_values, self.has_adjoints) = (false, false);
        }
        self.ensure_values();
        let values = Reader { unknowns: &self.point, inner: &self.values };
        for (input, range) in self.plan.output_ranges() {
            output[range].copy_from_slice(values.of(input));
        }
    }

    pub fn ensure_values(&mut self) {
        if !std::mem::replace(&mut self.has_values, true) {
            for stage in &mut self.plan.stages {
                let (inner, output) = split(&mut self.values, stage.output, self.plan.unknowns);
                stage.step.evaluate(Reader { unknowns: &self.point, inner }, output);
            }
        }
    }

    pub fn weigh(&mut self, weights: &[f64]) {
        self.has_adjoints &= !replace(&mut self.weights, weights);
    }

    pub fn gradient(&mut self, output: &mut [f64]) {
        if !self.has_adjoints && !self.keeps_gradient {
            return self.sweep_back(output);
        }
        // A caller that comes back to a point once will do so again.
        self.has_adjoints &= std::mem::replace(&mut self.keeps_gradient, true);
        self.ensure_adjoints();
        output.copy_from_slice(&self.gradient);
    }

    pub fn ensure_adjoints(&mut self) {
        if !self.has_adjoints {
            let mut gradient = std::mem::take(&mut self.gradient);
            self.sweep_back(&mut gradient);
            self.gradient = gradient;
        }
    }

    fn sweep_back(&mut self, gradient: &mut [f64]) {
        self.ensure_values();
        let values = Reader { unknowns: &self.point, inner: &self.values };
        reverse(
            &mut self.plan,
            values,
            &self.weights,
            Writer { unknowns: gradient, inner: &mut self.adjoints },
        );
        self.has_adjoints = true;
    }

    /// Jᵀ`weights`, leaving the weights of the Hessian as they are.
    pub fn jacobian_transposed_vector(&mut self, weights: &[f64], output: &mut [f64]) {
        self.ensure_values();
        let values = Reader { unknowns: &self.point, inner: &self.values };
        reverse(&mut self.plan, values, weights, Writer { unknowns: output, inner: &mut self.second });
    }

    pub fn jacobian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.ensure_values();
        self.push_tangents(direction, |_| true);
        let tangents = Reader { unknowns: direction, inner: &self.tangents };
        for (input, range) in self.plan.output_ranges() {
            match input.slot() {
                Some(slot) => output[range].copy_from_slice(tangents.slot(slot)),
                None => output[range].fill(0.0),
            }
        }
    }

    fn push_tangents(&mut self, direction: &[f64], wanted: impl Fn(&Stage) -> bool) {
        let values = Reader { unknowns: &self.point, inner: &self.values };
        for stage in self.plan.stages.iter_mut().filter(|stage| wanted(stage)) {
            let (inner, output) = split(&mut self.tangents, stage.output, direction.len());
            stage.step.tangent(values, Reader { unknowns: direction, inner }, output);
        }
    }

    pub fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.ensure_adjoints();
        self.find_curvature();
        self.push_tangents(direction, |stage| stage.feeds_curvature);
        let unknowns = self.plan.unknowns;
        output.fill(0.0);
        for stage in self.plan.stages.iter().filter(|stage| stage.feeds_curvature) {
            self.second[stage.output.past(unknowns)].fill(0.0);
        }
        let values = Reader { unknowns: &self.point, inner: &self.values };
        let tangents = Reader { unknowns: direction, inner: &self.tangents };
        for stage in self.plan.stages.iter_mut().rev() {
            if stage.curved {
                let weights = &self.adjoints[stage.output.past(unknowns)];
                let mut second = Writer { unknowns: output, inner: &mut self.second };
                stage.step.curve(values, weights, tangents, &mut second);
            }
            if stage.feeds_curvature {
                let (inner, weights) = split(&mut self.second, stage.output, unknowns);
                stage.step.pull(values, weights, &mut Writer { unknowns: output, inner });
            }
        }
    }

    /// Marks the stages that have a second derivative, and those that lead to one.
    pub fn find_curvature(&mut self) {
        if std::mem::replace(&mut self.knows_curvature, true) {
            return;
        }
        let stages = &mut self.plan.stages;
        let mark = |stages: &mut [Stage], slots: Vec<Slot>| {
            for slot in slots {
                let first = stages.partition_point(|stage| stage.output.range().end <= slot.start);
                let producers =
                    stages[first..].iter_mut().take_while(|stage| stage.output.start < slot.range().end);
                producers.for_each(|stage| stage.feeds_curvature = true);
            }
        };
        for k in (0..stages.len()).rev() {
            let curved_in = stages[k].step.curved_in();
            stages[k].curved = !curved_in.is_empty();
            mark(stages, curved_in);
            if stages[k].feeds_curvature {
                let inputs = stages[k].inputs.clone();
                mark(stages, inputs);
            }
        }
    }

    /// The multiply-adds of a product, given those of each stage.
    pub fn cost(&self, of_stage: impl Fn(&Stage) -> usize) -> f64 {
        let stages = self.plan.stages.iter().map(|stage| of_stage(stage) + STEP_OVERHEAD);
        (stages.sum::<usize>() + self.plan.unknowns + self.outputs()) as f64
    }
}

/// Copies `new` into `held`, and tells whether they differed in any bit.
fn replace(held: &mut [f64], new: &[f64]) -> bool {
    let bytes = pulp::bytemuck::cast_slice::<f64, u8>;
    let differs = bytes(held) != bytes(new);
    if differs {
        held.copy_from_slice(new);
    }
    differs
}

/// The outputs of the steps before `slot`, and `slot` itself.
#[inline]
fn split(inner: &mut [f64], slot: Slot, unknowns: usize) -> (&mut [f64], &mut [f64]) {
    let (before, rest) = inner.split_at_mut(slot.start - unknowns);
    (before, &mut rest[..slot.len])
}

fn reverse(plan: &mut Plan, values: Reader<'_>, weights: &[f64], mut adjoints: Writer<'_>) {
    adjoints.unknowns.fill(0.0);
    adjoints.inner.fill(0.0);
    for (input, range) in plan.output_ranges() {
        if let Some(slot) = input.slot() {
            axpy(1.0, &weights[range], adjoints.slot(slot));
        }
    }
    for stage in plan.stages.iter_mut().rev() {
        let (inner, weights) = split(adjoints.inner, stage.output, plan.unknowns);
        stage.step.pull(values, weights, &mut Writer { unknowns: adjoints.unknowns, inner });
    }
}
