//! Times the gradient and the Hessian-vector product of each model named on the command line.

use std::time::{Duration, Instant};

/// The median time of a call, over half a second of them.
fn median_seconds(mut call: impl FnMut()) -> f64 {
    let (began, mut times) = (Instant::now(), Vec::new());
    while times.len() < 5 || began.elapsed() < Duration::from_millis(500) {
        let start = Instant::now();
        call();
        times.push(start.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn main() -> Result<(), optc::Error> {
    for path in std::env::args().skip(1).filter(|argument| !argument.starts_with("--")) {
        let mut derivatives = optc::Model::from_file(&path)?.derivatives()?;
        let wave = |phase: f64| (0..derivatives.unknowns()).map(|i| 0.1 * (i as f64 + phase).sin()).collect();
        let points: [Vec<f64>; 2] = [wave(0.5), wave(1.5)];
        let (mut output, mut turn) = (points[0].clone(), 0);
        let gradient = median_seconds(|| {
            turn = 1 - turn;
            derivatives.value(&points[turn]);
            derivatives.gradient(&mut output);
        });
        let product = median_seconds(|| derivatives.hessian_vector(&points[0], &mut output));
        println!(
            "{}",
            serde_json::json!({"model": path, "gradient_seconds": gradient, "hessian_vector_seconds": product})
        );
    }
    Ok(())
}
