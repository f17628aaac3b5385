//! Models whose truth is planted, in random units from 10⁻⁸ to 10⁸. None may get a false status.
//! `OPTC_PLANTED=20000` makes a longer run, and prints the share that ends unknown.

use optc::{Array, Model, Options, Solution, Status};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

struct Draw(Xoshiro256PlusPlus);

impl Draw {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    fn whole(&mut self, low: usize, high: usize) -> usize {
        self.0.random_range(low..=high)
    }

    fn vector(&mut self, len: usize, low: f64, high: f64) -> Vec<f64> {
        (0..len).map(|_| self.between(low, high)).collect()
    }

    /// One unit for all entries, or one for each.
    fn units(&mut self, len: usize) -> Vec<f64> {
        let exponents = if self.whole(0, 1) == 0 {
            vec![self.between(-8.0, 8.0); len]
        } else {
            self.vector(len, -8.0, 8.0)
        };
        exponents.iter().map(|exponent| 10f64.powf(*exponent)).collect()
    }
}

#[derive(Debug)]
enum Truth {
    /// The only local minimum has this value, over the weight.
    Minimum(f64),
    Infeasible,
    Unbounded,
}

struct Planted {
    text: String,
    params: Vec<(&'static str, Array)>,
    truth: Truth,
}

/// A convex model around a point z with multipliers y, in x = unit .* u. The rows A x ≥ b with y > 0 are active.
fn convex(draw: &mut Draw, kind: usize) -> Planted {
    let (n, m) = (draw.whole(2, 12), draw.whole(2, 14));
    let (mut a, z) = (draw.vector(m * n, -1.0, 1.0), draw.vector(n, 0.5, 2.0));
    let y: Vec<f64> = (0..m).map(|i| if i == 0 { 1.0 } else { draw.between(-1.0, 1.0).max(0.0) }).collect();
    let ray = draw.vector(n, 0.2, 1.0);
    let row = |a: &[f64], i: usize, x: &[f64]| (0..n).map(|j| a[i + j * m] * x[j]).sum::<f64>();
    match kind {
        // yᵀA = 0, so the rows cannot all be raised.
        1 => (0..n).for_each(|j| a[j * m] = -(1..m).map(|i| y[i] * a[i + j * m]).sum::<f64>()),
        // A ray ≥ 0.
        2 => (0..m)
            .filter(|&i| row(&a, i, &ray) < 0.0)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|i| (0..n).for_each(|j| a[i + j * m] *= -1.0)),
        _ => {}
    }
    let raise = if kind == 1 { draw.between(0.01, 1.0) } else { 0.0 };
    let b: Vec<f64> = (0..m).map(|i| row(&a, i, &z) + if y[i] > 0.0 { raise } else { -1.0 }).collect();
    let c: Vec<f64> =
        (0..n).map(|j| if kind == 2 { -ray[j] } else { (0..m).map(|i| y[i] * a[i + j * m]).sum() }).collect();
    let best = c.iter().zip(&z).map(|(c, z)| c * z).sum::<f64>() + 3.0;
    let extras: &[&str] = match kind {
        2 => &["0", "0.01 * norm1(x - z)", "sumsq(x - d * (d' * x) / sumsq(d))", "sum(exp(-x))"],
        _ => &[
            "0",
            "sumsq(x - z)",
            "norm1(x - z)",
            "norm2(x - z)",
            "sum(cosh(x - z) - 1)",
            "1e6 * sumsq(A * (x - z))",
        ],
    };
    let sets: &[&str] = match kind {
        2 => &["", "x >= 0"],
        _ => &["", "x >= 0", "0 <= x <= 3", "sumsq(x - z) <= 2", "norm2(x - z) <= 1 + x[1]"],
    };
    let (extra, set) = (extras[draw.whole(0, extras.len() - 1)], sets[draw.whole(0, sets.len() - 1)]);
    let text = format!(
        "var u[{n}]\nlet x = unit .* u\nminimize weight * (c' * x + 3 + {extra})\nsubject to\nrow .* (A * x) >= row .* b\n{set}"
    );
    let (a, unit, row) = (Array::from_columns(m, n, a).unwrap(), draw.units(n), draw.units(m));
    let params = vec![
        ("A", a),
        ("b", b.into()),
        ("c", c.into()),
        ("z", z.into()),
        ("d", ray.into()),
        ("unit", unit.into()),
        ("row", row.into()),
    ];
    Planted {
        text,
        params,
        truth: [Truth::Minimum(best), Truth::Infeasible, Truth::Unbounded].into_iter().nth(kind).unwrap(),
    }
}

/// A beam under a load past its first eigenvalue, started flat. Its minima lie at −(load − λ₁)²/4.
fn saddle(draw: &mut Draw, most: f64) -> Planted {
    let n = most.powf(draw.between(0.0, 1.0)).max(2.0) as usize;
    let least = 4.0 * ((n + 1) as f64 * (std::f64::consts::FRAC_PI_2 / (n + 1) as f64).sin()).powi(2);
    let load = least * draw.between(1.2, 2.5);
    let is_held = draw.whole(0, 2) == 0 && n <= 500;
    let rest = if is_held { "subject to x[1] == x[end]" } else { "" };
    let text = format!(
        "var u[{n}] init 0\nlet x = unit .* u\nminimize weight * (({n} + 1)^2 * sumsq(diff(vcat(0, x, 0))) - {load} * sumsq(x) + sumsq(x)^2)\n{rest}"
    );
    Planted {
        text,
        params: vec![("unit", draw.units(n).into())],
        truth: Truth::Minimum(-(load - least).powi(2) / 4.0),
    }
}

fn solve(planted: &Planted, weight: f64) -> Solution {
    let names: String = planted.params.iter().map(|param| format!("param {} = 0\n", param.0)).collect();
    let mut model = Model::from_text(&format!("{names}param weight = {weight:e}\n{}", planted.text)).unwrap();
    planted.params.iter().for_each(|(name, value)| model.set_array(name, value.clone()).unwrap());
    model.solve(&Options::new().max_iter(300)).unwrap()
}

/// `None` if the status claims nothing.
fn is_true(solution: &Solution, truth: &Truth, weight: f64) -> Option<bool> {
    match (solution.status(), truth) {
        (Status::Optimal | Status::LocalMinimum, Truth::Minimum(best)) => {
            Some((solution.objective() / weight - best).abs() <= 1e-6 * best.abs().max(1.0))
        }
        (Status::Infeasible, Truth::Infeasible) | (Status::Unbounded, Truth::Unbounded) => Some(true),
        (Status::Stationary, Truth::Minimum(_)) => None,
        (status, _) => {
            (status.is_solved() || matches!(status, Status::Infeasible | Status::Unbounded)).then_some(false)
        }
    }
}

#[test]
fn no_planted_model_gets_a_false_status() {
    let count: u64 = std::env::var("OPTC_PLANTED").map_or(400, |count| count.parse().unwrap());
    let (mut unknown, mut false_claims) = ([0; 4], Vec::new());
    for seed in 0..count {
        let mut draw = Draw(Xoshiro256PlusPlus::seed_from_u64(seed));
        let kind = (seed % 4) as usize;
        let planted = if kind < 3 {
            convex(&mut draw, kind)
        } else {
            saddle(&mut draw, if seed % 100 == 3 { 5000.0 } else { 40.0 })
        };
        let weight = 10f64.powf(draw.between(-8.0, 8.0));
        let solution = solve(&planted, weight);
        let verdict = is_true(&solution, &planted.truth, weight);
        unknown[kind] += u64::from(verdict.is_none());
        if verdict == Some(false) {
            false_claims.push(format!(
                "seed {seed}: {} at {}, but {:?}",
                solution.status(),
                solution.objective() / weight,
                planted.truth
            ));
        }
    }
    println!("unknown of {} each: bounded, infeasible, unbounded, saddles: {unknown:?}", count / 4);
    assert!(false_claims.is_empty(), "{false_claims:#?}");
    assert!(unknown.iter().all(|&unknown| unknown <= count / 4 / 5), "{unknown:?}");
}
