//! Random convex models: no feasible point near the answer is better, and each multiplier predicts
//! what a change of its right-hand side does.

use std::sync::LazyLock;

use optc::language::builtins;
use optc::{Model, Options, Status};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

const UNKNOWNS: usize = 6;

/// The terms in `@` that the registry's functions give: each of a few ways to call one that optc
/// accepts and proves convex, and that is defined everywhere.
static TERMS: LazyLock<Vec<String>> = LazyLock::new(|| {
    const CALLS: [&str; 5] =
        ["sum(?(@))", "sum(?(@, 0.5))", "?(@, [1, 1, 2, 2, 2, 3])", "?(reshape(@, 2, 3))", "norm1(?(@))"];
    let is_convex = |term: &String| {
        let text = format!(
            "var x[{UNKNOWNS}] init -2 * ones({UNKNOWNS})\nminimize sumsq(x + 3) + {}",
            term.replace('@', "x")
        );
        let solution = Model::from_text(&text).and_then(|mut model| model.solve(&Options::new()));
        solution
            .is_ok_and(|solution| solution.status() == Status::Optimal && variable(&solution, "x")[0] < -1.0)
    };
    let calls = builtins().into_iter().flat_map(|builtin| CALLS.map(|call| call.replace('?', builtin.name)));
    calls.filter(is_convex).collect()
});

struct Random(Xoshiro256PlusPlus);

impl Random {
    fn data(&mut self, shape: &str) -> String {
        format!("randn({shape}, seed={})", self.0.random_range(1..1_000_000u32))
    }

    /// A convex function of `v`, which is the unknown itself or an affine image of it.
    fn term(&mut self) -> String {
        let argument = match self.0.random_range(0..3u32) {
            0 => "v".to_string(),
            1 => format!("v - {}", self.data("6")),
            _ => format!("{} * v / 3 + {}", self.data("6, 6"), self.data("6")),
        };
        TERMS[self.0.random_range(0..TERMS.len() as u32) as usize].replace('@', &argument)
    }

    /// The definitions of f, g and e, for: minimize f subject to g <= bound and e == level.
    fn definitions(&mut self) -> String {
        let objective =
            format!("0.5 * sumsq(v - 2 * {}) + {} + {}", self.data("6"), self.term(), self.term());
        format!("def f(v) = {objective} | def g(v) = {} | def e(v) = {}' * v", self.term(), self.data("6"))
    }
}

/// The origin is strictly feasible, whatever was drawn.
fn text(definitions: &str, bound: f64, level: f64) -> String {
    format!(
        "{definitions} | var x[{UNKNOWNS}] | minimize f(x) | subject to | bound: g(x) <= g(zeros({UNKNOWNS})) + 0.3 + {bound} | \
         level: e(x) == {level}"
    )
}

#[test]
fn the_registry_gives_terms_of_every_kind() {
    let names =
        ["exp", "softplus", "huber", "logsumexp", "norm2", "norminf", "pos", "group_norm", "nuclear", "diff"];
    for name in names {
        assert!(TERMS.iter().any(|term| term.contains(&format!("{name}("))), "{name} is not in {:?}", *TERMS);
    }
}

#[test]
fn random_convex_models_meet_the_optimality_conditions() {
    const SHIFT: f64 = 1e-4;
    for seed in 0..150 {
        let definitions = Random(Xoshiro256PlusPlus::seed_from_u64(seed)).definitions();
        let solve = |text: &str| {
            let solution = model(text).solve(&Options::new()).unwrap();
            assert_eq!(solution.status(), Status::Optimal, "{text}");
            solution
        };
        let answer = solve(&text(&definitions, 0.0, 0.0));
        let prices = ["bound", "level"].map(|label| multiplier(&answer, label)[0]);

        // By convexity, the prices are right if no point nearby lowers the Lagrangian, and a bound that
        // is slack has no price. Constant folding evaluates this, with no solver involved.
        let (x, [bound, level]) = (variable(&answer, "x"), prices);
        let check = solved(&format!(
            "{definitions} | param x = {x:?} | def L(v) = f(v) - ({bound}) * g(v) - ({level}) * e(v) | var t | minimize t^2 | \
             param D = randn({UNKNOWNS}, 40, seed=7) / 1000 | report gain = L(x) - min([L(x + D[:, k]) for k in 1:40]) | \
             report slack = g(zeros({UNKNOWNS})) + 0.3 - g(x) | report off = e(x)"
        ));
        assert!(report(&check, "gain") <= 1e-7 && bound <= 1e-8, "{definitions}");
        assert!(report(&check, "slack") >= -1e-7, "{definitions}");
        assert_near(&[bound * report(&check, "slack"), report(&check, "off")], &[0.0, 0.0], 1e-6);

        // The best value is convex in each right-hand side, so its slopes on the two sides enclose the price.
        for (price, (along_bound, along_level)) in prices.into_iter().zip([(SHIFT, 0.0), (0.0, SHIFT)]) {
            let [below, above] = [-1.0, 1.0].map(|side| {
                side * (solve(&text(&definitions, side * along_bound, side * along_level)).objective()
                    - answer.objective())
                    / SHIFT
            });
            assert!(below - 2e-3 <= price && price <= above + 2e-3, "{definitions}: {below} {price} {above}");
        }
    }
}
