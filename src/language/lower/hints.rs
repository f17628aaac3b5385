//! Faults for unknown names, with the optc spelling of what other languages call them.

use super::builtins::{Category, builtins};
use crate::fault::{Fault, nearest};
use crate::language::syntax::ast::{Expr, ExprKind};

/// Names from MATLAB, NumPy, Julia and CVXPY, separated by spaces, and what to write for them.
const HABITS: &[(&str, &str)] = &[
    ("sum_squares sumsqr sum_square", "`sumsq(x)`"),
    ("square", "`x.^2`"),
    ("power pow", "`x.^p`"),
    ("multiply times", "`a .* b`"),
    ("divide", "`a ./ b`"),
    ("matmul mtimes", "`A * B`"),
    ("transpose ctranspose adjoint", "`A'`"),
    ("inner vdot", "`dot(a, b)`"),
    ("outer", "`a * b'`"),
    ("quad_form", "`x' * P * x`"),
    ("quad_over_lin", "`sumsq(x) / y`"),
    ("inv_pos", "`1 ./ x`"),
    ("maximum amax", "`max(x)` or `max(a, b)`"),
    ("minimum amin", "`min(x)` or `min(a, b)`"),
    ("relu", "`pos(x)`"),
    ("neg", "`pos(-x)`"),
    ("clip clamp", "`min(max(x, lo), hi)`"),
    ("absolute fabs", "`abs(x)`"),
    ("hypot", "`sqrt(a.^2 + b.^2)`"),
    ("ln", "`log(x)`"),
    ("log2", "`log(x) / log(2)`"),
    ("log10", "`log(x) / log(10)`"),
    ("expm1", "`exp(x) - 1`"),
    ("e", "`exp(1)`"),
    ("arcsin", "`asin(x)`"),
    ("arccos", "`acos(x)`"),
    ("arctan", "`atan(x)`"),
    ("atan2 arctan2 angle", "`imag(log(x + im * y))`"),
    ("expit", "`sigmoid(x)`"),
    ("logistic", "`softplus(x)` for log(1 + exp(x)), or `sigmoid(x)`"),
    ("entr", "`-x .* log(x)`"),
    ("rel_entr kl_div", "`x .* log(x ./ y)`"),
    ("log_sum_exp", "`logsumexp(x)`"),
    ("log_det slogdet", "`logdet(X)`"),
    ("det", "`exp(logdet(X))`"),
    ("tr", "`trace(X)`"),
    ("norm_inf", "`norminf(x)`"),
    ("normNuc norm_nuc nuclear_norm", "`nuclear(X)`"),
    ("norm0 count_nonzero card", "`nnz(x)`"),
    ("vecnorm", "`norm2(X, dim)`"),
    ("tv", "`norm1(diff(x))`"),
    ("matrix_rank", "`rank(X)`"),
    ("average avg", "`mean(x)`"),
    ("size shape", "`rows(A)` and `cols(A)`"),
    ("length numel", "`len(x)`"),
    ("flatten ravel", "`vec(X)`"),
    ("hstack horzcat column_stack", "`hcat(A, B)`"),
    ("vstack vertcat concatenate cat", "`vcat(A, B)`"),
    ("repmat tile", "`kron(ones(m, n), A)`"),
    ("diagm Diagonal spdiags diags", "`diag(v)`"),
    ("identity speye", "`eye(n)`"),
    ("arange range", "`a:b` or `a:step:b`, which include their end"),
    ("roll", "`circshift(x, k)`"),
    ("convolve", "`conv(x, k)`"),
    ("svd svdvals", "`singular_values(A)` and `right_singular_vectors(A, k)`"),
    ("zscore normalize", "`standardize(A)`"),
    ("rem", "`mod(a, b)`"),
    ("csvread readmatrix readtable read_csv loadtxt genfromtxt loadmat readdlm", "`load(\"file.csv\")`"),
    ("Inf infinity", "`inf`"),
    ("π", "`pi`"),
    ("true True", "1"),
    ("false False", "0"),
    ("Variable", "`var x[n]` on a line of its own"),
];

fn advice<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    let habit = HABITS.iter().find(|(names, _)| names.split(' ').any(|habit| habit == name));
    let guess = || nearest(name, candidates).map(|near| format!("did you mean `{near}`?"));
    habit.map(|(_, spelling)| format!("write {spelling}")).or_else(guess)
}

fn builtin_names<'a>(wanted: impl Fn(Category) -> bool) -> impl Iterator<Item = &'a str> {
    builtins().iter().filter(move |builtin| wanted(builtin.category)).map(|builtin| builtin.name)
}

pub fn unknown_name<'a>(name: &str, visible: impl Iterator<Item = &'a str>) -> Fault {
    const DECLARE: &str = "declare it with `param`, `var` or `let` before it is used";
    let help = match name {
        "end" => "`end` has a meaning only inside an index, as in `x[2:end]`".into(),
        "i" | "j" => format!("a loop index needs `for {name} in 1:n`, and the imaginary unit is `im`"),
        // Any other letter would be a near miss.
        _ if name.chars().count() == 1 => {
            let other_case = visible.filter(|other| other.to_lowercase() == name.to_lowercase());
            advice(name, other_case).unwrap_or(DECLARE.into())
        }
        _ => advice(name, visible.chain(builtin_names(|category| category == Category::Constant)))
            .unwrap_or(DECLARE.into()),
    };
    Fault::new(format!("unknown name `{name}`")).help(help)
}

pub fn unknown_function<'a>(name: &str, arguments: &[Expr], visible: impl Iterator<Item = &'a str>) -> Fault {
    let fault = Fault::new(format!("unknown function `{name}`"));
    if ["norm", "pnorm"].contains(&name) {
        return fault.help(format!("write {}", norm_spelling(arguments.get(1).map(|order| &order.kind))));
    }
    let functions = builtin_names(|category| !matches!(category, Category::Constant | Category::Set));
    fault.help(
        advice(name, functions.chain(visible)).unwrap_or("define it first, as in `def f(x) = x^2`".into()),
    )
}

fn norm_spelling(order: Option<&ExprKind>) -> &'static str {
    match order {
        Some(ExprKind::Number(0.0)) => "`nnz(x)`",
        Some(ExprKind::Number(1.0)) => "`norm1(x)`",
        Some(ExprKind::Number(2.0)) => "`norm2(x)`",
        Some(ExprKind::Number(_)) => "`sum(abs(x).^p)^(1/p)`",
        Some(ExprKind::Name(word) | ExprKind::Text(word)) if word.eq_ignore_ascii_case("inf") => {
            "`norminf(x)`"
        }
        Some(ExprKind::Text(word)) if word == "nuc" => "`nuclear(X)`",
        _ => "`norm2(x)`, which is the Frobenius norm of a matrix, or `norm1(x)` or `norminf(x)`",
    }
}

pub fn unknown_set(name: &str) -> Fault {
    let sets: Vec<&str> = builtin_names(|category| category == Category::Set).collect();
    let guess =
        nearest(name, sets.iter().copied()).map_or(String::new(), |near| format!("did you mean `{near}`? "));
    Fault::new(format!("unknown set `{name}`")).help(format!("{guess}the sets are {}", sets.join(", ")))
}
