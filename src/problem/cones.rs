//! The terms g and h as linear equations, bounds and cones over further variables.
//!
//! The variables are the unknowns, then the outputs of G, then those that the terms add. Each term of `prox`
//! writes its own part.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::Problem;
use super::prox::Scalar;

/// A bound of 10²⁰ is absent, also when it has been rounded.
pub const NO_BOUND: f64 = 0.9999e20;

#[derive(Clone, Copy)]
pub struct Variable {
    pub lower: f64,
    pub upper: f64,
    pub cost: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConeKind {
    /// The first variable bounds the 2-norm of the others.
    SecondOrder,
    /// The upper triangle of a matrix of this size by columns, with √2 on the entries off the diagonal.
    Semidefinite(usize),
}

#[derive(Clone)]
pub struct Cone {
    pub kind: ConeKind,
    pub variables: Range<usize>,
    /// The equations that define its last variables, each as `… − variable = level`.
    pub rows: Range<usize>,
}

/// factor · (variable − shift).
#[derive(Clone, Copy)]
pub struct Member {
    pub variable: usize,
    pub factor: f64,
    pub shift: f64,
}

impl Member {
    pub fn times(self, factor: f64) -> Self {
        Self { factor: factor * self.factor, ..self }
    }

    fn whole(variable: usize) -> Self {
        Self { variable, factor: 1.0, shift: 0.0 }
    }
}

pub struct ConicForm {
    pub unknowns: usize,
    pub outputs: usize,
    pub variables: Vec<Variable>,
    /// The equation, the variable and the coefficient, equation by equation.
    pub terms: Vec<(u32, u32, f64)>,
    pub levels: Vec<f64>,
    pub cones: Vec<Cone>,
    /// What the costs leave out.
    pub constant: f64,
    /// Unknowns that are a multiple of another variable.
    pub aliases: Vec<(usize, Member)>,
    /// The equations that make a matrix symmetric, which it may well be already.
    pub symmetries: Vec<usize>,
    /// A semidefinite matrix of unknowns may be the cone's own variables, and need no equations.
    is_primal: bool,
}

impl ConicForm {
    /// `None` if a term is not convex, or has no such form. `is_linear` tells that f and G are.
    pub fn of(problem: &Problem, is_linear: bool) -> Option<Self> {
        let outer = problem.composite.as_ref().map(|composite| &composite.outer);
        let (unknowns, outputs) = (problem.prox.len(), outer.map_or(0, |outer| outer.len()));
        let mut form = Self {
            unknowns,
            outputs,
            variables: vec![
                Variable { lower: f64::NEG_INFINITY, upper: f64::INFINITY, cost: 0.0 };
                unknowns + outputs
            ],
            terms: Vec::new(),
            levels: Vec::new(),
            cones: Vec::new(),
            constant: 0.0,
            aliases: Vec::new(),
            symmetries: Vec::new(),
            is_primal: false,
        };
        outer.map_or(Some(()), |outer| outer.write_conic(unknowns, &mut form))?;
        // The Schur complement is then over the equations, which pays if they are the fewer.
        form.is_primal = is_linear && 2 * form.levels.len() < unknowns && !form.has_semidefinite_cone();
        problem.prox.write_conic(0, &mut form)?;
        Some(form)
    }

    pub fn has_semidefinite_cone(&self) -> bool {
        self.cones.iter().any(|cone| cone.kind != ConeKind::SecondOrder)
    }

    pub fn variable(&mut self, lower: f64, upper: f64, cost: f64) -> Member {
        self.variables.push(Variable { lower, upper, cost });
        Member::whole(self.variables.len() - 1)
    }

    pub fn free(&mut self, cost: f64) -> Member {
        self.variable(f64::NEG_INFINITY, f64::INFINITY, cost)
    }

    pub fn nonnegative(&mut self, cost: f64) -> Member {
        self.variable(0.0, f64::INFINITY, cost)
    }

    /// Σ members = level.
    pub fn equate(&mut self, members: &[Member], mut level: f64) {
        for member in members {
            self.terms.push((self.levels.len() as u32, member.variable as u32, member.factor));
            level += member.factor * member.shift;
        }
        self.levels.push(level);
    }

    /// Σ members ≤ level.
    pub fn cap(&mut self, members: &[Member], level: f64) {
        let slack = self.nonnegative(0.0);
        self.equate(&[members, &[slack]].concat(), level);
    }

    /// The positive and the negative part of a member, each at this cost.
    pub fn split(&mut self, member: Member, cost: f64) -> [Member; 2] {
        let parts = [self.nonnegative(cost), self.nonnegative(cost)];
        self.equate(&[member, parts[0].times(-1.0), parts[1]], 0.0);
        parts
    }

    /// A convex term of one variable.
    pub fn scalar(&mut self, variable: usize, term: &Scalar) {
        let lower = if term.lower > -NO_BOUND { term.lower } else { f64::NEG_INFINITY };
        let upper = if term.upper < NO_BOUND { term.upper } else { f64::INFINITY };
        let (member, Scalar { weight, shift, .. }) = (Member::whole(variable), *term);
        let has_kink = weight > 0.0 && lower < shift && shift < upper;
        let cost = if has_kink {
            0.0
        } else if lower >= shift {
            weight
        } else {
            -weight
        };
        self.constant -= cost * shift;
        if variable < self.unknowns {
            self.variables[variable] = Variable { lower, upper, cost };
            if has_kink {
                self.split(Member { shift, ..member }, weight);
            }
        } else if has_kink {
            let [above, below] = self.split(Member { shift, ..member }, weight);
            (self.variables[above.variable].upper, self.variables[below.variable].upper) =
                (upper - shift, shift - lower);
        } else if term.is_bounded() {
            let slack = self.variable(lower, upper, cost);
            self.equate(&[member, slack.times(-1.0)], 0.0);
        }
    }

    /// ‖members‖ ≤ `bound`, or else + `cost` ‖members‖.
    pub fn second_order(&mut self, bound: Option<Member>, cost: f64, members: &[Member]) {
        let (first, first_row) = (self.variables.len(), self.levels.len());
        let head = self.free(cost);
        bound.inspect(|&bound| self.equate(&[bound, head.times(-1.0)], 0.0));
        for &member in members {
            let entry = self.free(0.0);
            self.equate(&[member, entry.times(-1.0)], 0.0);
        }
        let (variables, rows) = (first..self.variables.len(), first_row..self.levels.len());
        self.cones.push(Cone { kind: ConeKind::SecondOrder, variables, rows });
    }

    /// Holds two members equal.
    pub fn identify(&mut self, first: Member, second: Member) {
        if first.variable.max(second.variable) >= self.unknowns || first.shift != 0.0 || second.shift != 0.0 {
            self.symmetries.push(self.levels.len());
            self.equate(&[first, second.times(-1.0)], 0.0);
        } else if first.variable != second.variable {
            self.aliases.push((second.variable, first.times(second.factor.recip())));
        } else if first.factor != second.factor {
            self.variables[first.variable] = Variable { lower: 0.0, upper: 0.0, cost: 0.0 };
        }
    }

    /// A real square matrix, by columns, is symmetric and semidefinite.
    pub fn symmetric_semidefinite(&mut self, size: usize, members: &[Member]) {
        let triangle = || (0..size).flat_map(|j| (0..=j).map(move |i| (i, j)));
        let is_plain = |member: &Member| member.variable < self.unknowns && member.shift == 0.0;
        if !(self.is_primal && size > 1 && members.iter().all(is_plain)) {
            triangle()
                .filter(|(i, j)| i != j)
                .for_each(|(i, j)| self.identify(members[i + j * size], members[j + i * size]));
            return self.semidefinite(size, |i, j| members[i + j * size]);
        }
        let first = self.variables.len();
        for (i, j) in triangle() {
            let entry = self.free(0.0).times(if i == j { 1.0 } else { FRAC_1_SQRT_2 });
            self.aliases.extend([i + j * size, j + i * size].map(|k| (members[k].variable, entry)));
        }
        let (variables, rows) = (first..self.variables.len(), 0..0);
        self.cones.push(Cone { kind: ConeKind::Semidefinite(size), variables, rows });
    }

    /// The symmetric part of a matrix is semidefinite.
    pub fn semidefinite(&mut self, size: usize, entry: impl Fn(usize, usize) -> Member) {
        if size == 1 {
            return self.cap(&[entry(0, 0).times(-1.0)], 0.0);
        }
        let (first, first_row) = (self.variables.len(), self.levels.len());
        for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            let own = self.free(0.0).times(-1.0);
            match i == j {
                true => self.equate(&[entry(i, i), own], 0.0),
                false => self
                    .equate(&[entry(i, j).times(FRAC_1_SQRT_2), entry(j, i).times(FRAC_1_SQRT_2), own], 0.0),
            }
        }
        let (variables, rows) = (first..self.variables.len(), first_row..self.levels.len());
        self.cones.push(Cone { kind: ConeKind::Semidefinite(size), variables, rows });
    }
}
