//! The count of entries that are not zero.

use num_dual::Dual2_64;

use super::PenaltyKind;

pub static KIND: PenaltyKind = PenaltyKind {
    name: "nnz",
    signature: "nnz(x)",
    summary: "The number of entries that are not zero",
    example: "nnz([3, 0, 1])",
    parameters: &[],
    formula: |_, m| if m.re == 0.0 { Dual2_64::new(0.0, f64::INFINITY, 0.0) } else { Dual2_64::from(1.0) },
    minimizers: |_, search| {
        if (search.least..=search.most).contains(&search.target) {
            search.offer(search.target, 1.0);
        }
    },
    of_multiple: |parameters, _| (parameters, 1.0),
    is_folded: false,
};
