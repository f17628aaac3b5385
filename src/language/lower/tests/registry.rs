use std::collections::HashSet;
use std::fmt::Write;

use super::*;
use crate::language::lower::{Builtin, Category, builtins};

#[test]
fn names_are_unique_and_examples_lower() {
    assert_eq!(builtins().iter().map(|builtin| builtin.name).collect::<HashSet<_>>().len(), builtins().len());
    for builtin in builtins() {
        assert!(builtin.example.contains(builtin.name));
        match builtin.category {
            Category::Data => drop(parse_expression(builtin.example, 0).unwrap()),
            Category::Set => {
                let program = lowered(builtin.example, &[]).program;
                assert!(program.constraints.len() == 1 || program.variables[0].is_factor, "{}", builtin.name);
            }
            _ => {
                let found = lowered("", &[builtin.example]);
                assert!(matches!(found.program.graph[found.extras[0].re].op, Op::Constant(_)));
            }
        }
    }
}

/// The example of each function of variables, with `term` added to its first argument.
fn shifted_examples(term: &str) -> impl Iterator<Item = (&'static Builtin, String)> {
    use Category::*;
    let functions = builtins().iter().filter(|builtin| {
        matches!(builtin.category, Smooth | Reduction | Matrix | Shape | Operator | Nonsmooth)
    });
    functions.map(move |builtin| {
        let crate::language::syntax::ast::ExprKind::Call { arguments, .. } =
            parse_expression(builtin.example, 0).unwrap().kind
        else {
            panic!()
        };
        let (example, span) = (builtin.example, builtin.varied(&arguments).span);
        (
            builtin,
            format!(
                "{}({}) + {term}{}",
                &example[..span.start],
                &example[span.start..span.end],
                &example[span.end..]
            ),
        )
    })
}

#[test]
fn every_function_of_a_variable_agrees_with_that_of_a_constant() {
    shifted_examples("t / 4").for_each(|(_, call)| assert_rewritten_soundly(&call));
    for (_, call) in shifted_examples("z[1] / 4") {
        match lower_with(&model(), &[&call], &mut Context::default()) {
            Ok(_) => assert_rewritten_soundly(&call),
            Err(fault) => {
                assert!(["real", "Hermitian"].iter().any(|word| fault.message.contains(word)), "{fault:?}")
            }
        }
    }
}

#[test]
fn every_function_works_inside_a_loop() {
    for (_, call) in shifted_examples("x[@] / 4") {
        let [looped, first, second] =
            ["i", "1", "2"].map(|case| format!("{case} * {}", call.replace('@', case)));
        assert_equal(&format!("sum({looped} for i in 1:2)"), &format!("{first} + {second}"));
    }
}

fn reference_page() -> String {
    let mut page = String::from(
        "# Functions, sets and constants\n\n\
         Arguments in square brackets are optional. `dim` is 1 to work down each column and 2 to work along\n\
         each row. Without it, a reduction takes all entries, and an operator runs along a row vector and down\n\
         anything else. [The language](language.md) describes the rest.\n\n\
         This page comes from the registry in `src/language/lower/builtins` and `src/expression/atoms`. Renew it with\n\
         `UPDATE_DOCS=1 cargo test --test unit reference_page`.\n",
    );
    for group in builtins().chunk_by(|a, b| a.category == b.category) {
        write!(page, "\n## {}\n\n| form | meaning | example |\n|---|---|---|\n", group[0].category.title())
            .unwrap();
        for Builtin { signature, summary, example, .. } in group {
            writeln!(page, "| `{signature}` | {summary} | `{example}` |").unwrap();
        }
    }
    page
}

#[test]
fn the_reference_page_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/functions.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, reference_page()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == reference_page(), "run this test with UPDATE_DOCS=1");
}
