//! Models depend on the numbers of `rand` and `randn`, so no release or dependency may change them.

use optc::Options;

use crate::support::*;

#[test]
fn the_random_streams_are_pinned() {
    for (expression, wanted) in [
        ("rand(3, seed=1)", &[0.8116121588818848, 0.7471047161582187, 0.10015090353378375][..]),
        ("randn(3, seed=1)", &[0.8439986136221761, 0.7155607127305931, -1.9158714436187585]),
        ("rand(2, 2, seed=12345)[2, 2]", &[0.17552997631905642]),
        ("randn(1000, 3, seed=7)[[2, 1000], [1, 3]][[1, 4]]", &[-1.7121523289334242, -0.037620775615439035]),
    ] {
        assert_eq!(model("").evaluate(expression, &Options::new()).unwrap().real(), wanted, "{expression}");
    }
    let unseeded = solved("var t | minimize t^2 | report r = rand(2)");
    assert_eq!(*unseeded.report("r").unwrap().real(), [0.8035403832731314, 0.9692824497643354]);
}
