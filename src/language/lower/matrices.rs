//! Matrix atoms of real, complex, looped and stacked arguments, and the operators `\` and `^` that use them.

use std::sync::Arc;

use super::Lowering;
use super::arithmetic::mismatch;
use super::batch::irregular;
use super::checks::{SYMMETRY, not_symmetric};
use super::item::{Item, Operand, as_integer};
use crate::budget::check_size;
use crate::expression::atoms::matrix::{Argument, COMPLEX, Complex, MatrixAtom, MatrixOp, inv, solve};
use crate::expression::atoms::sparse_solve;
use crate::expression::graph::{NodeId, Value};
use crate::fault::{Fallible, Fault};
use crate::linalg::{Matrix, Shape, within_budget};

/// A sparse matrix with fewer rows is inverted as a dense one, which lets Hessians be assembled.
const LEAST_SPARSE_SOLVE: usize = 200;
/// Up to this power, the factors of A^k stay apart, so that A^k * x never forms it.
const MOST_REPEATED: i64 = 8;

impl Lowering<'_> {
    /// Applies an atom to a matrix, to each case of a loop, or to each page of a stack.
    pub fn apply(&mut self, atom: &'static MatrixAtom, parameter: f64, operand: &Operand) -> Fallible<Item> {
        let (shape, name) = (self.page_shape(operand)?, atom.name);
        let wanted = match atom.argument {
            _ if shape.len() == 0 && atom.prox().is_some() => return Ok(self.builder.scalar(0.0).into()),
            _ if shape.len() == 0 => return Err(operand.fault("this matrix is empty")),
            Argument::Vector if shape.rows > 1 && shape.cols > 1 => Some("a vector"),
            Argument::Square | Argument::Symmetric if shape.rows != shape.cols => Some("square"),
            _ => None,
        };
        if let Some(wanted) = wanted {
            return Err(
                operand.fault(format!("the argument of `{name}` must be {wanted}, but this is {shape}"))
            );
        }
        let (x, pages) = match operand.item {
            Item::Batch(batch) => (self.case_after_case(batch), self.scope.cases),
            _ => (self.value(&operand.flattened())?, operand.pages().unwrap_or(1)),
        };
        check_size(check_size(shape.rows, shape.cols)?, pages * x.parts().count().pow(2))?;
        let op = MatrixOp { pages, parameter, ..atom.on(shape) };
        let value = match (x.im, atom.complex) {
            (None, _) | (_, Complex::OfModuli) => {
                let input = if x.im.is_some() { self.modulus(x) } else { x.re };
                Value::real(self.apply_to_real(op, input, operand)?)
            }
            (Some(_), Complex::Refused) => {
                return self.require_real(x, &format!("the argument of `{name}`")).map(Item::from);
            }
            (Some(im), Complex::SideBySide) => {
                let parts = [x.re, im].map(|part| self.builder.reshape(part, Shape::new(shape.len(), pages)));
                let (input, wide) = (self.builder.vcat(&parts), Shape::new(shape.rows, 2 * shape.cols));
                Value::real(self.apply_to_real(
                    MatrixOp { pages, parameter: COMPLEX, ..atom.on(wide) },
                    input,
                    operand,
                )?)
            }
            (Some(im), _) => self.apply_to_blocks(op, [x.re, im], operand)?,
        };
        let page = op.shape();
        Ok(match operand.item {
            Item::Batch(_) => self.batch_of(value, page),
            Item::Stack(_) if page.is_scalar() => self.reshaped(value, Shape::column(pages)).into(),
            _ => {
                let whole = self.reshaped(value, Shape::new(page.rows, page.cols * pages));
                Item::paged(whole, operand.pages().filter(|_| page.cols > 1))
            }
        })
    }

    fn apply_to_real(&mut self, op: MatrixOp, input: NodeId, operand: &Operand) -> Fallible<NodeId> {
        if let Some(matrix) =
            self.builder.as_constant(input).filter(|_| op.atom.argument == Argument::Symmetric)
            && let dense = matrix.dense()
            && !(0..op.pages).all(|page| op.page(0, &dense.data, page).is_symmetric(SYMMETRY))
        {
            return Err(not_symmetric(op.atom.name)
                .help("take `(X + X') / 2` if that is meant")
                .at(operand.span));
        }
        let result = self.builder.matrix(op, &[input]);
        self.require_defined(result, op.atom, operand)
    }

    fn require_defined(&mut self, result: NodeId, atom: &MatrixAtom, operand: &Operand) -> Fallible<NodeId> {
        self.builder.check()?;
        match self.builder.as_constant(result) {
            Some(value) if !self.scope.in_branch && value.stored().iter().any(|entry| entry.is_nan()) => {
                Err(operand.fault(atom.complaint()))
            }
            _ => Ok(result),
        }
    }

    /// Through the real matrix in which each entry a + ib is the block [a, −b; b, a].
    fn apply_to_blocks(&mut self, op: MatrixOp, [re, im]: [NodeId; 2], operand: &Operand) -> Fallible<Value> {
        let (Shape { rows, cols }, len) = (op.shapes[0], op.shapes[0].len() * op.pages);
        let negated = self.builder.negate(im);
        let parts = self.builder.concat(&[re, im, negated], Shape::column(3 * len));
        let source = |k: usize| {
            let (i, j) = (k % (2 * rows), k / (2 * rows));
            i / 2 + j / 2 * rows + len * [[0, 2], [1, 0]][i % 2][j % 2]
        };
        let blocks =
            self.builder.gather(parts, (0..4 * len).map(source), Shape::new(2 * rows, 2 * cols * op.pages));
        let atom = if let Complex::Parts(other) = op.atom.complex { other } else { op.atom };
        let doubled = MatrixOp { atom, shapes: [Shape::new(2 * rows, 2 * cols); 2], ..op };
        let result = self.apply_to_real(doubled, blocks, operand)?;
        let (height, count) = (op.shape().rows, op.shape().len() * op.pages);
        let mut pick = |place: &dyn Fn(usize) -> usize| {
            self.builder.gather(result, (0..count).map(place), Shape::column(count))
        };
        Ok(match op.atom.complex {
            Complex::Blocks => {
                let [re, im] =
                    [0, 1].map(|part| pick(&|k| 2 * (k % height) + part + k / height * 4 * height));
                self.pair(re, Some(im))
            }
            Complex::Repeated => {
                let [first, second] = [0, 1].map(|copy| pick(&|k| 2 * k + copy));
                let twice = self.builder.add(first, second);
                Value::real(self.builder.scale(0.5, twice))
            }
            Complex::Parts(_) => {
                let [re, im] = [0, 1].map(|part| pick(&|k| 2 * k + part));
                self.pair(re, Some(im))
            }
            Complex::Times(factor) => Value::real(self.builder.scale(factor, result)),
            Complex::Refused | Complex::OfModuli | Complex::SideBySide => Value::real(result),
        })
    }

    /// `A \ b`.
    pub fn solve(&mut self, a: &Operand, b: &Operand) -> Fallible<Item> {
        match a.item {
            Item::Identity(weight) => return self.quotient(b, &Operand::new(weight, a.span)),
            _ if self.is_scalar(a) => return self.quotient(b, a),
            _ => {}
        }
        let left = self.shape_of(a)?;
        if left.rows < left.cols {
            return Err(a
                .fault(format!("`\\` needs at least as many rows as columns, but this is {left}"))
                .help("`pinv(A) * b` is the solution of least norm"));
        }
        if let Ok(right) = self.shape_of(b)
            && right.rows != left.rows
        {
            let message =
                format!("cannot solve with {left} for {right}: {} rows against {}", left.rows, right.rows);
            return Err(mismatch(message, (a, left), (b, right)));
        }
        let constant = match a.item {
            Item::Batch(_) => None,
            _ => self.value(a).map(|value| self.as_array(value))?,
        };
        let formula = match constant {
            Some(array) if array.im.is_none() && array.re.is_sparse() && left.rows >= LEAST_SPARSE_SOLVE => {
                return self.solve_sparse(array.re, a, b);
            }
            Some(_) if left.rows > left.cols => "pinv(A) * b",
            Some(array) if array.im.is_none() && !b.is_batch() => return self.solve_constant(array.re, a, b),
            _ if left.rows > left.cols => "inv(A' * A) * (A' * b)",
            _ => return self.times_inverse(a, b),
        };
        self.formula(formula, vec![("A".into(), a.item.clone()), ("b".into(), b.item.clone())])
    }

    /// The builder makes a solve of this if A varies.
    fn times_inverse(&mut self, a: &Operand, b: &Operand) -> Fallible<Item> {
        let inverse = Operand::new(self.apply(&inv::ATOM, 0.0, a)?, a.span);
        self.product(&inverse, b)
    }

    fn solve_constant(&mut self, matrix: Arc<Matrix>, a: &Operand, b: &Operand) -> Fallible<Item> {
        let right = self.value_fitting(b, matrix.shape())?;
        if !self.is_constant(right) || self.builder.shape(right.re).len() == 0 {
            return self.times_inverse(a, b);
        }
        let matrix = self.builder.shared_constant(matrix);
        let solved = self.map_parts(right, |builder, part| builder.solve(matrix, false, part));
        self.require_defined(solved.re, &solve::ATOM, a)?;
        Ok(solved.into())
    }

    fn solve_sparse(&mut self, matrix: Arc<Matrix>, a: &Operand, b: &Operand) -> Fallible<Item> {
        let (shape, key) = (matrix.shape(), Arc::as_ptr(&matrix) as usize);
        let operator = match self.factored.get(&key) {
            Some(known) => Some(known.clone()),
            None => within_budget(&self.context.budget, || sparse_solve(matrix)),
        };
        self.context.budget.check()?;
        let operator =
            operator.ok_or_else(|| a.fault("this matrix is singular: its columns are dependent"))?;
        self.factored.insert(key, operator.clone());
        let right = match b.item {
            Item::Batch(batch) => self.case_after_case(batch),
            _ => self.value_fitting(b, shape)?,
        };
        let solved = Shape::new(shape.cols, self.builder.shape(right.re).len() / shape.rows);
        let solved = self.map_parts(right, |builder, part| builder.linear(operator.clone(), part, solved));
        Ok(match b.item {
            Item::Batch(batch) => self.batch_of(solved, Shape::new(shape.cols, batch.shape.cols)),
            _ => solved.into(),
        })
    }

    /// `A^k`.
    pub fn matrix_power(&mut self, base: &Operand, exponent: &Operand) -> Fallible<Item> {
        if exponent.is_batch() {
            return Err(irregular());
        }
        let advice = |fault: Fault| {
            fault.help("write `.^` for the power of each entry, `sqrtm(A)` or `expm(p * logm(A))`")
        };
        let power = self.number(exponent, "the power of a matrix").map_err(advice)?;
        let fractional = || {
            advice(exponent.fault(format!("the power of a matrix must be a whole number, but it is {power}")))
        };
        match as_integer(power).ok_or_else(fractional)? {
            0 => self.identity(self.shape_of(base)?.rows).map(Item::from),
            power @ 1.. => self.repeated(base, power),
            power => {
                let inverse = Operand::new(self.apply(&inv::ATOM, 0.0, base)?, base.span);
                self.repeated(&inverse, power.saturating_neg())
            }
        }
    }

    fn repeated(&mut self, base: &Operand, count: i64) -> Fallible<Item> {
        if count == 1 {
            return Ok(base.item.clone());
        }
        if count <= MOST_REPEATED || count % 2 == 1 {
            let rest = Operand::new(self.repeated(base, count - 1)?, base.span);
            return self.product(base, &rest);
        }
        let square = Operand::new(self.product(base, base)?, base.span);
        let square = if square.is_batch() { square } else { Operand::new(self.value(&square)?, base.span) };
        self.repeated(&square, count / 2)
    }
}
