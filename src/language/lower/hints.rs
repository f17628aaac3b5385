//! Faults for unknown names, with the optc spelling of what other languages call them.

use super::builtins::{Category, builtins};
use crate::fault::{Fault, nearest};

/// Names from MATLAB, NumPy, Julia and CVXPY, separated by spaces, and what to write for them.
pub const HABITS: &[(&str, &str)] = &[
    ("sum_squares sumsqr sum_square", "`sumsq(x)`"),
    ("square", "`x.^2`"),
    ("power pow", "`x.^p`"),
    ("multiply times", "`a .* b`"),
    ("divide", "`a ./ b`"),
    ("matmul mtimes", "`A * B`"),
    ("ctranspose adjoint", "`A'`"),
    ("transpose", "`A'`, or `conj(A')` for a complex A"),
    ("inner vdot", "`dot(a, b)`"),
    ("outer", "`a * b'`"),
    ("quad_form", "`x' * P * x`"),
    ("quad_over_lin", "`sumsq(x) / y`, with the constraint `y >= 0`"),
    ("inv_pos", "`1 ./ x`, with the constraint `x >= 0`"),
    ("maximum amax", "`max(x)` or `max(a, b)`"),
    ("minimum amin", "`min(x)` or `min(a, b)`"),
    ("relu", "`pos(x)`"),
    ("neg", "`pos(-x)`"),
    ("clip clamp", "`min(max(x, lo), hi)`"),
    ("absolute fabs", "`abs(x)`"),
    ("ln", "`log(x)`"),
    ("e", "`exp(1)`"),
    ("arcsin", "`asin(x)`"),
    ("arccos", "`acos(x)`"),
    ("arctan", "`atan(x)`"),
    ("arctan2", "`atan2(y, x)`"),
    ("angle", "`atan2(imag(z), real(z))`"),
    ("arcsinh", "`asinh(x)`"),
    ("arccosh", "`acosh(x)`"),
    ("arctanh", "`atanh(x)`"),
    ("gammaln loggamma", "`lgamma(x)`"),
    ("factorial", "`gamma(n + 1)`"),
    ("betaln", "`lgamma(a) + lgamma(b) - lgamma(a + b)`"),
    ("ndtr", "`normcdf(x)`"),
    ("log_ndtr log_normcdf", "`log(normcdf(x))`"),
    ("normpdf dnorm", "`exp(-x.^2 / 2) / sqrt(2 * pi)` for the standard normal density"),
    ("log_softmax logsoftmax", "`log(softmax(x))`"),
    ("logit", "`log(p ./ (1 - p))`"),
    ("xlogy", "`x .* log(y)`"),
    ("exp2", "`2 .^ x`"),
    ("where", "`ifelse(a > b, p, q)`"),
    ("interp", "`interp1(xs, ys, x)`, whose end pieces go on beyond the points"),
    ("pnorm", "`norm(x, p)` for a norm, or `normcdf(x)` for the normal distribution"),
    ("solve mldivide linsolve lstsq", "`A \\ b`"),
    ("matrix_power mpower", "`A^k`"),
    ("matrix_frac", "`x' * inv(P) * x`"),
    ("tr_inv trace_inv", "`trace(inv(X))`"),
    ("cholesky", "`chol(X)`, which is lower triangular"),
    ("eig eigh eigvalsh eigen", "`eigvals(X)` for the eigenvalues of a symmetric matrix"),
    ("eigmax", "`lambda_max(X)`"),
    ("eigmin", "`lambda_min(X)`"),
    ("sigma_max", "`opnorm(X)`"),
    ("sum_smallest", "`-sum_largest(-x, k)`"),
    ("geomean", "`geo_mean(x)`"),
    ("var", "`variance(x)`, which divides by n - 1"),
    ("sd stdev", "`std(x)`, which divides by n - 1"),
    ("corrcoef cor", "`corr(A)`, with one sample in each row"),
    ("percentile prctile", "`quantile(x, p / 100)`"),
    ("bmat block", "`[A, B; C, D]`"),
    ("blkdiag block_diag blockdiag", "`[A, 0; 0, B]`"),
    ("expit", "`sigmoid(x)`"),
    ("logistic", "`softplus(x)` for log(1 + exp(x)), or `sigmoid(x)`"),
    ("entr", "`-x .* log(x)`"),
    ("log_sum_exp", "`logsumexp(x)`"),
    ("log_det", "`logdet(X)`"),
    ("slogdet logabsdet", "`log(abs(det(X)))`"),
    ("tr", "`trace(X)`"),
    ("norm_inf", "`norminf(x)`"),
    ("normNuc norm_nuc nuclear_norm", "`nuclear(X)`"),
    ("norm0 count_nonzero card", "`nnz(x)`"),
    ("vecnorm", "`norm2(X, dim)`"),
    ("tv", "`norm1(diff(x))` for a vector; for an image, sum `hypot` of its differences down and across"),
    ("matrix_rank", "`rank(X)`"),
    ("average avg", "`mean(x)`"),
    ("size shape", "`rows(A)` and `cols(A)`"),
    ("length numel", "`len(x)`"),
    ("flatten ravel", "`vec(X')` to go row by row, or `vec(X)` to go column by column"),
    ("hstack horzcat column_stack", "`hcat(A, B)`"),
    ("vstack vertcat", "`vcat(A, B)`"),
    ("concatenate cat", "`vcat(A, B)` or `hcat(A, B)`"),
    ("repmat tile", "`kron(ones(m, n), A)`"),
    ("diagm Diagonal", "`diag(v)`"),
    ("spdiags diags", "`diag(v)` for the main diagonal, and `sparse(i, j, v, m, n)` for others"),
    ("identity speye", "`eye(n)`"),
    ("arange range", "`a:b` or `a:step:b`, which include their end"),
    ("roll", "`circshift(x, k)`"),
    ("convolve", "`conv(x, k)`, which keeps the size of x"),
    ("svd svdvals", "`singular_values(A)` and `right_singular_vectors(A, k)`"),
    ("zscore", "`(A - mean(A, 1)) ./ std(A, 1)`"),
    ("normalize", "`x / norm2(x)` for length 1, or `(x - mean(x)) / std(x)` for variance 1"),
    ("rem", "`sign(a) .* mod(abs(a), abs(b))`"),
    ("csvread readmatrix readtable read_csv loadtxt genfromtxt loadmat readdlm", "`load(\"file.csv\")`"),
    ("Inf infinity", "`inf`"),
    ("π", "`pi`"),
    ("true True", "1"),
    ("false False", "0"),
    ("Variable", "`var x[n]` on a line of its own"),
];

/// Functions of other languages that optc lacks. One of ours with a similar name would be another model.
pub const LACKING: &str = "erfinv erfcinv erfcx erfi norminv normest lognormcdf logncdf digamma trigamma polygamma psi \
    gammainc beta betainc besselj besseli bessely besselk sinc sec csc cot sech csch coth asec acsc acot sind cosd \
    tand cbrt nthroot expint cosm sinm funm schur hess qr lu ldl null orth cond rcond perm mode argmax argmin \
    argsort sortrows cummax cummin unique nanmean nansum nanmax nanmin nanstd nanmedian movmean xcorr xcov \
    interp2 interp3 interpn spline pchip polyval polyfit trapz cumtrapz gradient rfft irfft fftn ifftn fftshift \
    dst idst dctn convn deconv filter randi randperm sprand sprandn trunc fix flip rot90 isnan isinf isreal \
    lambda_sum_largest lambda_sum_smallest harmonic_mean log_normpdf mixed_norm sum_log softsign";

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

pub fn unknown_function<'a>(name: &str, visible: impl Iterator<Item = &'a str>) -> Fault {
    let fault = Fault::new(format!("unknown function `{name}`"));
    if LACKING.split(' ').any(|lacking| lacking == name) {
        return fault.help("optc has no such function; a `def` can write it with those that it has");
    }
    let functions = builtin_names(|category| !matches!(category, Category::Constant | Category::Set));
    fault.help(
        advice(name, functions.chain(visible)).unwrap_or("define it first, as in `def f(x) = x^2`".into()),
    )
}

pub fn unknown_set(name: &str) -> Fault {
    let sets: Vec<&str> = builtin_names(|category| category == Category::Set).collect();
    let guess =
        nearest(name, sets.iter().copied()).map_or(String::new(), |near| format!("did you mean `{near}`? "));
    Fault::new(format!("unknown set `{name}`")).help(format!("{guess}the sets are {}", sets.join(", ")))
}
