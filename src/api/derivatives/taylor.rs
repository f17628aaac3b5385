//! The Taylor test of a model's derivatives.
//!
//! With a right gradient, f(x + tv) − f(x) − t∇f(x)ᵀv falls like t²; with a right Hessian, so does
//! ∇f(x + tv) − ∇f(x) − t∇²f(x)v. With a wrong one, each ends up falling like t. So the slope is read at
//! the smallest steps that rounding allows: at larger ones, curvature hides errors and kinks feign them.

use crate::api::diagnostics::error::Result;
use crate::api::model::nodes_of;
use crate::api::{Model, Options};
use crate::expression::graph::{ConstraintKind, NodeId, Program};
use crate::expression::tape::Tape;
use crate::linalg::random::Random;
use crate::linalg::vector::{add_scaled, all_finite, dot, norm};
use crate::problem::SmoothMap;

/// The steps are 10^(−k/2) for k from 2 to this. The last [`NOISE_STEPS`] show only rounding.
const LAST_STEP: i32 = 30;
const NOISE_STEPS: usize = 4;
/// A remainder counts if it is this many times the rounding.
const ABOVE_NOISE: f64 = 100.0;
/// The steps that a slope is read from.
const WINDOW: usize = 4;
/// Between the slope of a wrong derivative and that of a right one.
const PASSING_SLOPE: f64 = 1.7;
/// A failure may be a kink at the point itself, so it counts only if it recurs at this many.
const POINTS: usize = 3;
/// Any further constraints are tested together.
const SEPARATE_CONSTRAINTS: usize = 20;

/// The outcome of a Taylor test of the objective or of a constraint.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivativeCheck {
    /// What was tested, for a person to read.
    pub name: String,
    /// The test of the gradient against values.
    pub gradient: Verdict,
    /// The test of the Hessian-vector product against gradients.
    pub hessian_vector: Verdict,
}

/// How the remainder of a derivative's linear model falls with the step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// It falls at least like the square of the step.
    Passed {
        /// On logarithmic axes.
        slope: f64,
    },
    /// It is no more than rounding, as for a linear function or the Hessian of a quadratic one.
    Exact,
    /// It falls too slowly: the derivative is wrong, or there is a kink at every point tried.
    Failed {
        /// On logarithmic axes.
        slope: f64,
    },
    /// No point near the start has a finite value and finite derivatives.
    Undefined,
}

impl Model {
    /// Tests the derivatives of the objective and of each constraint, at random points near the start.
    pub fn check_derivatives(&mut self, options: &Options) -> Result<Vec<DerivativeCheck>> {
        let prepared = self.prepare(&[], options)?;
        let program = &prepared.lowered.program;
        let functions = functions(program, |span| self.sources.place(span).map_or(0, |place| place.line));
        self.run(|| {
            let start = prepared.point()?;
            let mut random = Random::new(prepared.settings.seed);
            let check = |(name, nodes): (String, Vec<NodeId>)| {
                prepared.settings.budget.check()?;
                let mut tape = Tape::new(&program.graph, &nodes, program.unknowns);
                let [gradient, hessian_vector] = test(&mut tape, &start, &mut random);
                Ok(DerivativeCheck { name, gradient, hessian_vector })
            };
            functions.into_iter().map(check).collect()
        })
    }
}

fn functions(program: &Program, line: impl Fn(crate::fault::Span) -> usize) -> Vec<(String, Vec<NodeId>)> {
    let mut functions =
        Vec::from_iter(program.objective.map(|objective| ("objective".to_owned(), vec![objective.node])));
    let mut others = Vec::new();
    let on_a_variable = |value| program.variables.values().any(|variable| variable.value == value);
    for halves in program.constraints.chunk_by(|a, b| a.span == b.span) {
        let values = halves.iter().filter_map(|half| match half.kind {
            ConstraintKind::Compare { gap, .. } => Some(gap),
            ConstraintKind::Member { value, .. } => (!on_a_variable(value)).then_some(value),
        });
        let nodes: Vec<NodeId> = values.flat_map(|value| nodes_of(&value)).collect();
        if functions.len() > SEPARATE_CONSTRAINTS {
            others.extend(nodes);
        } else if !nodes.is_empty() {
            let name = halves[0].label.clone().unwrap_or_else(|| format!("on line {}", line(halves[0].span)));
            functions.push((format!("constraint {name}"), nodes));
        }
    }
    functions.extend((!others.is_empty()).then(|| ("the other constraints".to_owned(), others)));
    functions
}

/// A random weighted sum of the outputs of a map.
struct Weighted<'a> {
    map: &'a mut dyn SmoothMap,
    weights: Vec<f64>,
    outputs: Vec<f64>,
}

impl Weighted<'_> {
    /// The value and the gradient, where both are finite.
    fn at(&mut self, point: &[f64]) -> Option<(f64, Vec<f64>)> {
        self.map.evaluate(point, &mut self.outputs);
        let mut gradient = vec![0.0; point.len()];
        self.map.weighted_gradient(&self.weights, &mut gradient);
        // An infinite bound gives an infinite output everywhere, and takes no part.
        let terms = self.weights.iter().zip(&self.outputs).filter(|(weight, _)| **weight != 0.0);
        let value: f64 = terms.map(|(weight, output)| weight * output).sum();
        (value.is_finite() && all_finite(&gradient)).then_some((value, gradient))
    }
}

fn test(map: &mut dyn SmoothMap, start: &[f64], random: &mut Random) -> [Verdict; 2] {
    let mut outputs = vec![0.0; map.outputs()];
    map.evaluate(start, &mut outputs);
    let weight =
        |output: &f64| if output.is_infinite() && outputs.len() > 1 { 0.0 } else { 1.0 + random.uniform() };
    let weights = outputs.iter().map(weight).collect();
    let mut function = Weighted { map, weights, outputs };
    // Each unknown moves in proportion to its size.
    let scales: Vec<f64> = start.iter().map(|entry| if *entry == 0.0 { 1.0 } else { entry.abs() }).collect();
    let mut verdicts = [Verdict::Undefined; 2];
    let is_settled = |verdict: &Verdict| matches!(verdict, Verdict::Passed { .. } | Verdict::Exact);
    for _ in 0..POINTS {
        // The start itself often lies on a kink or on the edge of the domain, as 0 does.
        let shift: Vec<f64> = scales.iter().map(|scale| scale * (0.5 + random.uniform())).collect();
        let direction: Vec<f64> = scales.iter().map(|scale| scale * random.normal()).collect();
        let mut point = start.to_vec();
        let found = [1e-1, -1e-1, 1e-3, -1e-3, 1e-6, -1e-6, 0.0].into_iter().find_map(|distance| {
            add_scaled(start, distance, &shift, &mut point);
            function.at(&point)
        });
        let Some((value, gradient)) = found else { break };
        let fresh = test_at(&mut function, &point, (value, &gradient), &direction, &scales);
        for (verdict, fresh) in verdicts.iter_mut().zip(fresh) {
            if !is_settled(verdict) && fresh != Verdict::Undefined {
                *verdict = fresh;
            }
        }
        if verdicts.iter().all(is_settled) {
            break;
        }
    }
    verdicts
}

/// `function` must last have been evaluated at `point`.
fn test_at(
    function: &mut Weighted,
    point: &[f64],
    (value, gradient): (f64, &[f64]),
    direction: &[f64],
    scales: &[f64],
) -> [Verdict; 2] {
    let mut curvature = vec![0.0; point.len()];
    function.map.weighted_hessian_vector(direction, &mut curvature);
    let scaled_norm =
        |entry: &dyn Fn(usize) -> f64| norm(&Vec::from_iter((0..point.len()).map(|i| scales[i] * entry(i))));
    let rate = dot(gradient, direction);
    let mut trial = point.to_vec();
    let remainders = (2..=LAST_STEP).map(|k| {
        let step = 10f64.powf(-0.5 * f64::from(k));
        add_scaled(point, step, direction, &mut trial);
        function.at(&trial).map_or((f64::NAN, f64::NAN), |(moved, turned)| {
            (
                (moved - value - step * rate).abs(),
                scaled_norm(&|i| turned[i] - gradient[i] - step * curvature[i]),
            )
        })
    });
    let (of_values, of_gradients): (Vec<f64>, Vec<f64>) = remainders.unzip();
    let (steepness, bend) = (scaled_norm(&|i| gradient[i]), scaled_norm(&|i| curvature[i]));
    [judge(&of_values, value.abs() + steepness), judge(&of_gradients, steepness + bend)]
}

/// `remainders` belong to steps half a decade apart; `size` is that of the terms that cancel in them.
fn judge(remainders: &[f64], size: f64) -> Verdict {
    let (remainders, noise) = remainders.split_at(remainders.len() - NOISE_STEPS);
    if !all_finite(noise) {
        return Verdict::Undefined;
    }
    let floor = ABOVE_NOISE * noise.iter().fold(f64::EPSILON * size, |largest, noise| largest.max(*noise));
    let Some(last) = remainders.iter().rposition(|remainder| *remainder > floor) else {
        return Verdict::Exact;
    };
    let slope_over = |from: f64, to: f64, steps: usize| 2.0 * (from / to).log10() / steps as f64;
    // A sudden fall to rounding: the larger steps crossed a kink, and the smaller ones are exact.
    let fall = remainders
        .get(last + 1)
        .map_or(0.0, |next| slope_over(remainders[last], next.max(floor / ABOVE_NOISE), 1));
    let window =
        remainders[..=last].iter().rev().take(WINDOW).take_while(|remainder| **remainder > floor).count();
    match slope_over(remainders[last + 1 - window], remainders[last], window - 1) {
        slope if window > 1 && slope >= PASSING_SLOPE => Verdict::Passed { slope },
        _ if window == 1 || fall >= PASSING_SLOPE => Verdict::Exact,
        slope => Verdict::Failed { slope },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(remainder: impl Fn(f64) -> f64) -> Verdict {
        let rounding = |k: i32| 1e-16 * f64::from(k % 3);
        let remainders =
            (2..=LAST_STEP).map(|k| remainder(10f64.powf(-0.5 * f64::from(k))).abs() + rounding(k));
        judge(&remainders.collect::<Vec<_>>(), 1.0)
    }

    #[test]
    fn a_small_error_is_found_beneath_large_curvature() {
        assert!(matches!(verdict(|t| 50.0 * t * t), Verdict::Passed { slope } if (slope - 2.0).abs() < 0.05));
        for error in [1.0, -1e-2, 1e-4] {
            let found = verdict(|t| 50.0 * t * t + error * t);
            assert!(
                matches!(found, Verdict::Failed { slope } if (slope - 1.0).abs() < 0.2),
                "{error}: {found:?}"
            );
        }
    }

    #[test]
    fn rounding_and_nearby_kinks_are_no_errors() {
        assert_eq!(verdict(|_| 0.0), Verdict::Exact);
        assert_eq!(verdict(|t| (t - 2e-5).max(0.0)), Verdict::Exact);
        assert_eq!(verdict(|t| f64::from(t > 2e-5)), Verdict::Exact);
        assert_eq!(verdict(|_| f64::NAN), Verdict::Undefined);
    }
}
