//! Every threshold that a status rests on, with its reason. `tol` is the user's.

/// The bound on the objective's error may be this many times `tol` |objective|. It adds magnitudes that
/// mostly cancel, so the true error is far smaller.
pub const ACCURACY_MARGIN: f64 = 10.0;
/// For an objective that is exactly 0 and has never been anything else. The scales derived from it stay finite.
pub const LEAST_ALLOWANCE: f64 = 1e-100;
/// Adding up the objective loses this share of its terms.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// An objective whose terms cancel, or that is zero at the answer, is resolved to this many times `tol` of
/// those terms. That is granted only once a Newton step has failed to do better.
pub const CANCELLATION: f64 = 1e-4;
/// Noise in the objective's value excuses an error up to this share of it. Far down an unbounded valley the
/// noise is as large as the objective, and excuses nothing.
pub const MOST_NOISE: f64 = 1e-6;
/// In a small model, the Newton step is tried unless the bound holds over this many times the unknowns' sizes.
/// A valley can be that much longer than it is wide.
pub const LONG_VALLEY: f64 = 1e6;
/// Conjugate gradients approach the Newton decrement from below. Cut short, they count if their value is this
/// many times below the allowance, and the first-order bound no more than its square above.
pub const UNFINISHED_MARGIN: f64 = 1e2;
/// After this many products, they may stop if their value is the square of that margin below the allowance.
pub const UNFINISHED_PRODUCTS: usize = 8;

/// A row may be violated by this many times `tol` of its own terms. The solvers meet `tol` on a scale that
/// differs from the terms by a modest factor.
pub const FEASIBILITY_MARGIN: f64 = 10.0;
/// A row whose terms all vanish at the answer still counts at this share of its size at the start: the first
/// for affine rows, where only rounding is left, and the second for others, which are met to a root of `tol`.
pub const VANISHED_ROW: [f64; 2] = [1e-8, 1e-4];
/// A point is plainly infeasible when it misses a row by this many times `tol`.
pub const PLAIN_VIOLATION: f64 = 1e3;

/// An eigenvalue of the Hessian, scaled to unit rows, counts as zero down to minus this. A residual of 10⁻⁸
/// bends the flat directions of a symmetry by about a hundredth of it.
pub const FLAT: f64 = 1e-6;
/// The least shift with which a scaled KKT matrix factors stably: without rows, and with them.
pub const LEAST_SHIFT: [f64; 2] = [1e-14, 1e-8];
/// Held rows enter the factor as penalties of the inverse of this. That is sound, since it only widens the face.
/// The second value serves nearly dependent rows, at some cost in rounding.
pub const SOFTNESS: [f64; 2] = [1e-8, 1e-11];
/// The chance that conjugate gradients from a random vector converge past a negative eigenvalue.
pub const MISS_CHANCE: f64 = 0.01;
/// Second derivatives say little about a direction along which they change the objective by less than this
/// share over the unknowns' sizes. One finite step is tried along it, and several below the second share.
pub const WEAK_CURVATURE: [f64; 2] = [1e-2, 1e-5];
/// A point lies at a kink if a relative step this long could cross it.
pub const KINK_DISTANCE: f64 = 1e-7;

/// A sum below this share of its terms counts as zero in a Farkas certificate or along a ray. The claim then
/// holds for a model whose coefficients differ from the user's by no more than that.
pub const CANCELLED: f64 = 1e-10;
/// Where a Farkas certificate's terms do not cancel, it must hold out to this many times the unknowns' sizes.
pub const FARKAS_RADIUS: f64 = 1e10;
/// The same inside a cone, whose projection loses its accuracy farther out.
pub const CONE_RADIUS: f64 = 1e6;
/// Along a ray, a linear objective must fall by this share of its terms, which no multiple of [`CANCELLED`] in
/// the constraints is likely to have paid for.
pub const LEAST_RAY_SLOPE: f64 = 1e-7;
/// A ray is followed until the unknowns are this large. Their squares do not overflow yet.
pub const HORIZON: f64 = 1e100;
