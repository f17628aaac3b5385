use super::*;

#[test]
fn pages_are_indexed_measured_and_combined() {
    const R: &str = "reshape(P, 2, 2, 4)";
    for (written, meant) in [
        ("@[:, :, 3]", "reshape(P[:, 3], 2, 2)"),
        ("@[2, 1, :]", "P[2, :]'"),
        ("@[:, 2, 2:end]", "P[3:4, 2:4]"),
        ("@[:, :, [4, 1]][:, :, 2]", "reshape(P[:, 1], 2, 2)"),
        ("[rows(@), cols(@), pages(@), len(@), pages(P)]", "[2, 2, 4, 16, 1]"),
        ("sumsq(2 * exp(@) - I)", "sumsq(2 * exp(P) - [1, 0, 0, 1])"),
        (
            "sum(@[:, :, k] * @[:, :, 5 - k]' for k in 1:2)",
            "@[:, :, 1] * @[:, :, 4]' + @[:, :, 2] * @[:, :, 3]'",
        ),
    ] {
        assert_equal(&written.replace('@', R), &meant.replace('@', R));
    }
}

#[test]
fn a_set_and_an_init_apply_to_each_page() {
    let program = lowered("var R[2, 2, 3] in simplex init [0, 1; 1, 0]", &[]).program;
    assert_eq!(program.constraints.len(), 3);
    assert_eq!(program.variables["R"].init.as_ref().unwrap().re.stored(), [0.0, 1.0, 1.0, 0.0].repeat(3));
}

#[test]
fn a_loop_over_pages_is_a_few_nodes() {
    let text = "var R[3, 3, 100]\nminimize sum(sumsq(R[:, :, k] * R[:, :, k + 1]' - I) for k in 1:99)";
    assert!(lowered(text, &[]).program.graph.len() < 20);
}
