//! What a model's derivatives cost, as a multiple of code written by hand for the same objective.
//!
//! A gradient includes the value, at a point not seen before. A Hessian product reuses what was
//! found at its point, on both sides. Each time is the least of many runs.

use std::hint::black_box;
use std::time::{Duration, Instant};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use optc::{Array, Model};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const TIME_FOR_EACH_RATIO: Duration = Duration::from_millis(1500);
/// The calls that one side makes in a row, so that its data is in the cache, as it is in a solver.
const BURST: usize = 6;

trait Objective {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;
    /// `x` is the point of the last gradient.
    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], output: &mut [f64]);
}

impl Objective for optc::Derivatives {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.value(x);
        self.gradient(gradient);
        value
    }

    fn hessian_vector(&mut self, _: &[f64], direction: &[f64], output: &mut [f64]) {
        optc::Derivatives::hessian_vector(self, direction, output);
    }
}

fn normals(count: usize, seed: u64) -> Vec<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| random.sample(StandardNormal)).collect()
}

/// output = factor a b, for slices that hold whole columns.
fn multiply(output: &mut [f64], factor: f64, a: MatRef<'_, f64>, b: &[f64], par: Par) {
    let columns = b.len() / a.ncols();
    let output = MatMut::from_column_major_slice_mut(output, a.nrows(), columns);
    matmul(output, Accum::Replace, a, MatRef::from_column_major_slice(b, a.ncols(), columns), factor, par);
}

struct Variance<'a> {
    data: MatRef<'a, f64>,
    scores: Vec<f64>,
    par: Par,
}

impl Objective for Variance<'_> {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.hessian_vector(x, x, gradient);
        -self.scores.iter().map(|score| score * score).sum::<f64>()
    }

    fn hessian_vector(&mut self, _: &[f64], direction: &[f64], output: &mut [f64]) {
        multiply(&mut self.scores, 1.0, self.data, direction, self.par);
        multiply(output, -2.0, self.data.transpose(), &self.scores, self.par);
    }
}

struct Logistic<'a> {
    data: MatRef<'a, f64>,
    labels: &'a [f64],
    margins: Vec<f64>,
    curvatures: Vec<f64>,
    par: Par,
}

impl Objective for Logistic<'_> {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        multiply(&mut self.margins, 1.0, self.data, x, self.par);
        let mut loss = 0.0;
        for ((margin, curvature), label) in self.margins.iter_mut().zip(&mut self.curvatures).zip(self.labels)
        {
            let error = -label * *margin;
            let decay = (-error.abs()).exp();
            let chance = if error > 0.0 { 1.0 } else { decay } / (1.0 + decay);
            loss += error.max(0.0) + decay.ln_1p();
            (*margin, *curvature) = (-label * chance, chance * (1.0 - chance));
        }
        multiply(gradient, 1.0, self.data.transpose(), &self.margins, self.par);
        loss
    }

    fn hessian_vector(&mut self, _: &[f64], direction: &[f64], output: &mut [f64]) {
        multiply(&mut self.margins, 1.0, self.data, direction, self.par);
        self.margins.iter_mut().zip(&self.curvatures).for_each(|(margin, curvature)| *margin *= curvature);
        multiply(output, 1.0, self.data.transpose(), &self.margins, self.par);
    }
}

/// Each term couples `x[i]` and `x[i + 1]`, for every i.
struct ChainedRosenbrock;

impl Objective for ChainedRosenbrock {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut value, mut carried) = (0.0, 0.0);
        for ((slope, a), b) in gradient.iter_mut().zip(x).zip(&x[1..]) {
            let (valley, offset) = (b - a * a, 1.0 - a);
            value += 100.0 * valley * valley + offset * offset;
            *slope = carried - 400.0 * a * valley - 2.0 * offset;
            carried = 200.0 * valley;
        }
        gradient[x.len() - 1] = carried;
        value
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], output: &mut [f64]) {
        let mut carried = 0.0;
        let moves = direction.iter().zip(&direction[1..]);
        for (((out, a), b), (u, v)) in output.iter_mut().zip(x).zip(&x[1..]).zip(moves) {
            *out = carried + (1200.0 * a * a - 400.0 * b + 2.0) * u - 400.0 * a * v;
            carried = 200.0 * v - 400.0 * a * u;
        }
        output[x.len() - 1] = carried;
    }
}

/// The same terms for every other i, so that no two share an unknown.
struct PairedRosenbrock;

impl Objective for PairedRosenbrock {
    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut value = 0.0;
        for (slopes, [a, b]) in gradient.as_chunks_mut().0.iter_mut().zip(x.as_chunks().0) {
            let (valley, offset) = (b - a * a, 1.0 - a);
            value += 100.0 * valley * valley + offset * offset;
            *slopes = [-400.0 * a * valley - 2.0 * offset, 200.0 * valley];
        }
        value
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], output: &mut [f64]) {
        let pairs = x.as_chunks().0.iter().zip(direction.as_chunks().0);
        for (out, ([a, b], [u, v])) in output.as_chunks_mut().0.iter_mut().zip(pairs) {
            *out = [(1200.0 * a * a - 400.0 * b + 2.0) * u - 400.0 * a * v, 200.0 * v - 400.0 * a * u];
        }
    }
}

/// Prints the first objective's least time against the best of the others, which must agree with it.
/// `call` gets the number of the run, and fills a vector of `len` numbers.
fn report(
    title: &str,
    target: f64,
    sides: &mut [&mut dyn Objective],
    len: usize,
    call: impl Fn(&mut dyn Objective, usize, &mut [f64]),
) {
    let (mut least, mut outputs) = (vec![Duration::MAX; sides.len()], vec![vec![0.0; len]; sides.len()]);
    let began = Instant::now();
    while began.elapsed() < TIME_FOR_EACH_RATIO {
        for (side, run) in (0..sides.len()).flat_map(|side| (0..BURST).map(move |run| (side, run))) {
            let start = Instant::now();
            call(sides[side], run, black_box(&mut outputs[side]));
            least[side] = least[side].min(start.elapsed());
        }
    }
    let size = outputs[0].iter().fold(0.0, |size: f64, entry| size.max(entry.abs()));
    for other in &outputs[1..] {
        assert!(
            other.iter().zip(&outputs[0]).all(|(a, b)| (a - b).abs() <= 1e-10 * size),
            "{title} is wrong"
        );
    }
    let microseconds: Vec<f64> = least.iter().map(|time| 1e6 * time.as_secs_f64()).collect();
    let (ours, by_hand) = (microseconds[0], microseconds[1..].iter().copied().fold(f64::INFINITY, f64::min));
    let verdict = if ours <= target * by_hand { "within" } else { "OVER" };
    println!("{title:<46} {ours:>8.1} µs {by_hand:>8.1} µs {:>6.2}  {verdict} {target}", ours / by_hand);
}

fn compare(name: &str, target: f64, model: &mut Model, by_hand: &mut [impl Objective]) -> optc::Result<()> {
    let mut ours = model.derivatives()?;
    let len = ours.unknowns();
    let mut sides: Vec<&mut dyn Objective> = vec![&mut ours];
    sides.extend(by_hand.iter_mut().map(|side| side as &mut dyn Objective));
    let points = [1, 2].map(|seed| normals(len, seed));
    report(&format!("{name}, gradient"), target, &mut sides, len, |side, run, output| {
        black_box(side.value_and_gradient(&points[run % 2], output));
    });
    report(&format!("{name}, Hessian product"), target, &mut sides, len, |side, _, output| {
        side.hessian_vector(&points[(BURST - 1) % 2], &points[BURST % 2], output);
    });
    Ok(())
}

fn main() -> optc::Result<()> {
    println!("{:<46} {:>11} {:>11} {:>6}", "", "optc", "by hand", "ratio");
    // The hand-written side is tried on one thread and on all, and the faster counts.
    let choices = [Par::Seq, Par::rayon(0)];

    let entries = normals(50 * 2000, 3);
    let mut model = Model::from_text("param A = 0\nvar X[2000, 6]\nminimize -trace(X' * A' * A * X)")?;
    model.set_array("A", Array::from_columns(50, 2000, entries.clone())?)?;
    let data = MatRef::from_column_major_slice(&entries, 50, 2000);
    let mut by_hand = choices.map(|par| Variance { data, scores: vec![0.0; 50 * 6], par });
    compare("variance, 50×2000×6", 1.3, &mut model, &mut by_hand)?;

    let entries: Vec<f64> = normals(10_000 * 500, 4).iter().map(|entry| 0.1 * entry).collect();
    let labels: Vec<f64> = normals(10_000, 5).into_iter().map(f64::signum).collect();
    let text = "param A = 0\nparam y = 0\nvar w[500]\nminimize sum(log(1 + exp(-y .* (A * w))))";
    let mut model = Model::from_text(text)?;
    model.set_array("A", Array::from_columns(10_000, 500, entries.clone())?)?;
    model.set_array("y", Array::from_columns(10_000, 1, labels.clone())?)?;
    let (data, blank) = (MatRef::from_column_major_slice(&entries, 10_000, 500), || vec![0.0; 10_000]);
    let mut by_hand =
        choices.map(|par| Logistic { data, labels: &labels, margins: blank(), curvatures: blank(), par });
    compare("logistic loss, 10000×500", 1.3, &mut model, &mut by_hand)?;

    let rosenbrock = |range: &str| {
        let terms = "100 * (x[i+1] - x[i]^2)^2 + (1 - x[i])^2";
        Model::from_text(&format!("param n = 100000\nvar x[n]\nminimize sum({terms} for i in {range})"))
    };
    compare("chained Rosenbrock, 100000", 3.0, &mut rosenbrock("1:n-1")?, &mut [ChainedRosenbrock])?;
    compare("paired Rosenbrock, 100000", 3.0, &mut rosenbrock("1:2:n")?, &mut [PairedRosenbrock])
}
