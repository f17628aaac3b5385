//! A 50-point lasso path against its hardest single solve: `cargo bench --bench path`.

use optc::{Model, Options, Result};

const POINTS: usize = 50;
const REPEATS: usize = 3;
/// The most that a path should cost, in units of its hardest solve.
const TARGET: f64 = 5.0;

/// Each design, with the smallest penalty of its path as a share of the one that makes x zero.
const CASES: [(&str, &str, f64); 3] = [
    ("Gaussian, 500×5000", "randn(500, 5000, seed=1)", 1e-2),
    ("correlated, 300×10000", "randn(300, 10000, seed=1) + 2 * randn(300, seed=2)", 1e-3),
    ("polynomial, 400×6435", "poly_features(2 * rand(400, 8, seed=1) - 1, 7)", 1e-4),
];

/// The wall time of `set` and `solve` for each share, so that nothing done per point goes uncounted.
fn times(model: &mut Model, shares: &[f64], warm: bool) -> Result<Vec<f64>> {
    let (mut options, mut times) = (Options::new(), Vec::new());
    for &share in shares {
        let began = std::time::Instant::now();
        model.set_array("share", share)?;
        let solution = model.solve(&options)?;
        assert!(solution.status().is_solved(), "{} at share {share}", solution.status());
        if warm {
            options = options.warm_start(&solution);
        }
        times.push(began.elapsed().as_secs_f64());
    }
    Ok(times)
}

fn main() -> Result<()> {
    println!(
        "{:<24}{:>10}{:>13}{:>8}   (target: at most {TARGET})",
        "design", "path, s", "hardest, s", "ratio"
    );
    for (name, design, last) in CASES {
        let mut model = Model::from_text(&format!(
            "param A = {design}
             param b = A[:, 1:40] * randn(40, seed=3) + randn(rows(A), seed=4)
             param largest = norminf(A' * b)
             param share = 1
             var x[cols(A)]
             minimize 0.5 * sumsq(A * x - b) + share * largest * norm1(x)"
        ))?;
        model.check(&Options::new())?;
        let shares: Vec<f64> = (0..POINTS).map(|k| last.powf(k as f64 / (POINTS - 1) as f64)).collect();
        let (mut path, mut singles) = (f64::INFINITY, vec![f64::INFINITY; POINTS]);
        for _ in 0..REPEATS {
            path = path.min(times(&mut model, &shares, true)?.iter().sum());
            for (best, time) in singles.iter_mut().zip(times(&mut model, &shares, false)?) {
                *best = best.min(time);
            }
        }
        let hardest = singles.into_iter().fold(0.0, f64::max);
        println!("{name:<24}{path:>10.3}{hardest:>13.3}{:>8.1}", path / hardest);
    }
    Ok(())
}
