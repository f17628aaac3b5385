//! Matrix products, kept as a list of factors until their value is needed and then ordered by cost.

use std::rc::Rc;

use super::Lowering;
use super::item::{Item, Operand};
use crate::expression::graph::Value;
use crate::fault::Fallible;
use crate::linalg::Shape;

/// Ordering takes cubic time, so a longer product is multiplied out in parts.
const MOST_FACTORS: usize = 16;
/// A constant with more numbers than this is not copied for the sake of a factor or a transpose.
pub const BIG: usize = 1 << 16;
/// A product of constants is paid once; its cost is spread over this many evaluations.
const EVALUATIONS: f64 = 200.0;

#[derive(Clone, Copy, PartialEq)]
pub struct Factor {
    pub value: Value,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    Adjoint,
    /// The value is the column on the diagonal.
    Diagonal,
}

/// `weight` times the product of the factors, over `divisor`.
#[derive(Clone)]
pub struct Chain {
    pub factors: Vec<Factor>,
    pub weight: Option<Value>,
    /// Apart from the weight, so that a quotient of constants is rounded once.
    pub divisor: f64,
    pub shape: Shape,
}

impl From<Chain> for Item {
    fn from(chain: Chain) -> Self {
        Item::Chain(Rc::new(chain))
    }
}

/// The cheapest way to multiply one run of factors.
#[derive(Clone, Copy, Default)]
pub struct Plan {
    /// Multiply-adds in each evaluation; infinite if the run must not be formed.
    pub cost: f64,
    pub shape: Shape,
    stored: f64,
    sparse: bool,
    constant: bool,
    /// The first factor of the right half.
    pub split: usize,
}

/// The plan for the factors `i..=j` is at `[i][j]`.
pub type Plans = Vec<Vec<Plan>>;

impl Plan {
    fn times(self, right: Plan, split: usize, once: bool) -> Plan {
        let shape = Shape::new(self.shape.rows, right.shape.cols);
        let (sparse, constant) = (self.sparse && right.sparse, self.constant && right.constant);
        let work = self.stored * right.stored / self.shape.cols.max(1) as f64;
        let full = shape.rows as f64 * shape.cols as f64;
        let stored = if sparse { work.min(full) } else { full };
        let largest = self.stored.max(right.stored);
        let repays =
            stored <= self.stored + right.stored && (stored <= BIG as f64 || 2.0 * stored <= largest);
        let cost = match constant && !once {
            true if repays => (work + stored) / EVALUATIONS,
            true => f64::INFINITY,
            false => work + stored,
        };
        Plan { cost: self.cost + right.cost + cost, shape, stored, sparse, constant, split }
    }
}

impl Lowering<'_> {
    pub fn chain_of(&mut self, operand: &Operand) -> Fallible<Chain> {
        if let Item::Chain(chain) = &operand.item
            && chain.factors.len() <= MOST_FACTORS
        {
            return Ok((**chain).clone());
        }
        let value = self.value(operand)?;
        let (mut factor, mut weight) = (Factor { value, form: Form::Plain }, None);
        if value.im.is_none() {
            let (scale, bare, transposed) = self.builder.bare_factor(value.re, false);
            weight = (scale != 1.0).then(|| self.complex_number(scale, 0.0));
            factor = match self.builder.as_diagonal(bare) {
                Some(entries) => Factor { value: Value::real(entries), form: Form::Diagonal },
                None => Factor {
                    value: Value::real(bare),
                    form: if transposed { Form::Adjoint } else { Form::Plain },
                },
            };
        }
        Ok(Chain { factors: vec![factor], weight, divisor: 1.0, shape: self.builder.shape(value.re) })
    }

    pub fn reversed(&mut self, mut chain: Chain) -> Chain {
        chain.factors.reverse();
        for factor in &mut chain.factors {
            match factor.form {
                Form::Plain => factor.form = Form::Adjoint,
                Form::Adjoint => factor.form = Form::Plain,
                Form::Diagonal => factor.value = self.conjugate(factor.value),
            }
        }
        Chain {
            weight: chain.weight.map(|weight| self.conjugate(weight)),
            shape: chain.shape.transposed(),
            ..chain
        }
    }

    fn reweighted(&mut self, chain: Chain, weight: Option<Value>) -> Chain {
        let weight = match (chain.weight, weight) {
            (Some(a), Some(b)) => Some(self.multiply(a, b)),
            (a, b) => a.or(b),
        };
        Chain { weight, ..chain }
    }

    pub fn linked(&mut self, left: Chain, right: Chain) -> Chain {
        let mut chain = self.reweighted(left, right.weight);
        chain.factors.extend(right.factors);
        chain.divisor *= right.divisor;
        chain.shape.cols = right.shape.cols;
        chain
    }

    /// The product of two matrices that fit.
    pub fn chained(&mut self, a: &Operand, b: &Operand) -> Fallible<Item> {
        let (left, right) = (self.chain_of(a)?, self.chain_of(b)?);
        let chain = self.linked(left, right);
        Ok(if chain.shape.is_scalar() { self.trace(&chain).into() } else { chain.into() })
    }

    pub fn is_big(&self, value: Value) -> bool {
        self.builder
            .as_constant(value.re)
            .is_some_and(|matrix| matrix.stored().len() > BIG && matrix.shape().cols > 1)
    }

    /// Whether scaling it now could cost more than scaling a product that it goes into.
    fn scales_later(&self, matrix: &Operand, scalar: Value) -> bool {
        match matrix.item {
            Item::Value(value) => {
                self.is_big(value) || value.im.is_some() || !self.is_constant(scalar) || scalar.im.is_some()
            }
            ref other => matches!(other, Item::Chain(_)),
        }
    }

    pub fn scaled(&mut self, matrix: &Operand, scalar: &Operand) -> Fallible<Item> {
        let scalar = self.value(scalar)?;
        if !self.scales_later(matrix, scalar) {
            let value = self.value(matrix)?;
            return Ok(self.multiply(scalar, value).into());
        }
        let chain = self.chain_of(matrix)?;
        Ok(self.reweighted(chain, Some(scalar)).into())
    }

    /// The quotient by a scalar as a chain, unless it is best computed now.
    pub fn divided_later(&mut self, matrix: &Operand, scalar: Value) -> Fallible<Option<Item>> {
        if self.shape_of(matrix)?.is_scalar() || !self.scales_later(matrix, scalar) {
            return Ok(None);
        }
        let chain = self.chain_of(matrix)?;
        Ok(
            match self
                .builder
                .as_scalar(scalar.re)
                .filter(|_| scalar.im.is_none())
                .map(|number| number * chain.divisor)
            {
                Some(divisor) => divisor.is_normal().then(|| Chain { divisor, ..chain }.into()),
                None if chain.factors.len() == 1 && !self.is_big(chain.factors[0].value) => None,
                None => {
                    let one = self.complex_number(1.0, 0.0);
                    let reciprocal = self.divide(one, scalar);
                    Some(self.reweighted(chain, Some(reciprocal)).into())
                }
            },
        )
    }

    /// Applies the chain's weight and divisor to `value`.
    pub fn weighted(&mut self, chain: &Chain, value: Value) -> Value {
        let value = chain.weight.map_or(value, |weight| self.multiply(weight, value));
        if chain.divisor == 1.0 {
            return value;
        }
        let divisor = self.complex_number(chain.divisor, 0.0);
        self.divide(value, divisor)
    }

    pub fn multiply_out(&mut self, chain: &Chain) -> Value {
        let product = match self.sandwich(&chain.factors) {
            Some((middle, right)) => {
                let (right, mut factors) = (self.product_of(right), middle.to_vec());
                let value = self.matrix_of(right);
                factors.insert(0, Factor { value, form: Form::Adjoint });
                factors.push(Factor { value, form: Form::Plain });
                self.product_of(&factors)
            }
            None => self.product_of(&chain.factors),
        };
        let product = self.matrix_of(product);
        self.weighted(chain, product)
    }

    pub fn all_constant(&self, factors: &[Factor]) -> bool {
        factors.iter().all(|factor| self.is_constant(factor.value))
    }

    /// Plans the runs of up to `longest` factors. With `once`, the whole product is a constant.
    pub fn plans(&self, factors: &[Factor], longest: usize, once: bool) -> Plans {
        let mut plans = vec![vec![Plan::default(); factors.len()]; factors.len()];
        for (i, factor) in factors.iter().enumerate() {
            let (own, matrix) =
                (self.builder.shape(factor.value.re), self.builder.as_constant(factor.value.re));
            plans[i][i] = Plan {
                shape: match factor.form {
                    Form::Plain => own,
                    Form::Adjoint => own.transposed(),
                    Form::Diagonal => Shape::new(own.rows, own.rows),
                },
                stored: matrix.map_or(own.len(), |matrix| matrix.stored().len()) as f64,
                sparse: factor.form == Form::Diagonal || matrix.is_some_and(|matrix| matrix.is_sparse()),
                constant: self.is_constant(factor.value),
                ..Plan::default()
            };
        }
        for len in 2..=longest {
            for (i, j) in (0..).zip(len - 1..factors.len()) {
                let splits = (i + 1..=j).map(|split| plans[i][split - 1].times(plans[split][j], split, once));
                plans[i][j] =
                    splits.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("two factors have a split");
            }
        }
        plans
    }

    pub fn product_of(&mut self, factors: &[Factor]) -> Factor {
        let plans = self.plans(factors, factors.len(), self.all_constant(factors));
        self.follow(&plans, factors, 0, factors.len() - 1)
    }

    pub fn follow(&mut self, plans: &Plans, factors: &[Factor], first: usize, last: usize) -> Factor {
        if first == last {
            return factors[first];
        }
        let split = plans[first][last].split;
        let (a, b) =
            (self.follow(plans, factors, first, split - 1), self.follow(plans, factors, split, last));
        let value = match (a.form, b.form) {
            (Form::Diagonal, Form::Diagonal) => {
                return Factor { value: self.multiply(a.value, b.value), ..a };
            }
            (Form::Diagonal, _) => {
                let matrix = self.matrix_of(b);
                self.multiply(a.value, matrix)
            }
            (_, Form::Diagonal) => {
                let (matrix, weights) = (self.matrix_of(a), self.transposed(b.value));
                self.multiply(weights, matrix)
            }
            _ => {
                let (left, right) = (a.form == Form::Adjoint, b.form == Form::Adjoint);
                self.bilinear((a.value, left), (b.value, right), |builder, x, y| {
                    builder.matmul(x, left, y, right)
                })
            }
        };
        Factor { value, form: Form::Plain }
    }

    pub fn matrix_of(&mut self, factor: Factor) -> Value {
        match factor.form {
            Form::Plain => factor.value,
            Form::Adjoint => {
                let transposed = self.transposed(factor.value);
                self.conjugate(transposed)
            }
            Form::Diagonal => {
                self.map_parts(factor.value, crate::expression::rewrite::Builder::diagonal_matrix)
            }
        }
    }
}
