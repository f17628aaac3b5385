//! What a kernel computes for one entry, as cells that can be differentiated into further cells.
//!
//! Sums, products and quotients follow their rules here, so that zero and constant partials cost
//! nothing. Every other function asks the scalar calculus for its derivative of the order needed.

use super::Access;
use crate::expression::atoms::entrywise::{binary_at, unary_at};
use crate::expression::atoms::scalar::{binary_vanishes, times};
use crate::expression::graph::{Binary, Unary};
use crate::expression::tape::memory::Input;

#[derive(Clone, Debug, PartialEq)]
pub struct Operand {
    pub input: Input,
    pub access: Access,
}

/// An array that a program reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feed {
    /// Of the operand with this number.
    Value(usize),
    Tangent(usize),
    /// The adjoint of the kernel's output.
    Weight,
    /// A cached array of partials, of the first or the second order.
    Cached {
        second: bool,
        index: usize,
    },
}

/// Its inputs are earlier cells, by number. In a `guarded` product, zero wins over infinity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Load(Feed),
    Fill(f64),
    Affine {
        input: usize,
        factor: f64,
        offset: f64,
    },
    Sum {
        inputs: [usize; 2],
        factors: [f64; 2],
    },
    Product {
        inputs: [usize; 2],
        guarded: bool,
    },
    Unary {
        input: usize,
        op: Unary,
        order: u8,
    },
    Binary {
        inputs: [usize; 2],
        op: Binary,
        orders: [u8; 2],
    },
    /// A sum with the product of its first term, or of both, folded in. Only a program makes these.
    SumOfProducts {
        inputs: [usize; 4],
        len: usize,
        factors: [f64; 2],
        guarded: bool,
    },
    /// One number for a whole block: the sum of the products.
    Dot {
        inputs: [usize; 2],
        guarded: bool,
    },
}

impl Cell {
    pub fn inputs(&self) -> &[usize] {
        match self {
            Cell::Load(_) | Cell::Fill(_) => &[],
            Cell::SumOfProducts { inputs, len, .. } => &inputs[..*len],
            Cell::Affine { input, .. } | Cell::Unary { input, .. } => std::slice::from_ref(input),
            Cell::Sum { inputs, .. }
            | Cell::Product { inputs, .. }
            | Cell::Binary { inputs, .. }
            | Cell::Dot { inputs, .. } => inputs,
        }
    }
}

/// A multiple of a cell, or a constant. The factor rides along until some cell can apply it for free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ScaledCell {
    pub factor: f64,
    pub cell: Option<usize>,
}

impl ScaledCell {
    pub const ZERO: ScaledCell = ScaledCell::constant(0.0);

    pub const fn constant(factor: f64) -> ScaledCell {
        ScaledCell { factor, cell: None }
    }

    fn of(cell: usize) -> ScaledCell {
        ScaledCell { factor: 1.0, cell: Some(cell) }
    }

    pub fn scaled(self, by: f64) -> ScaledCell {
        match times(self.factor, by) {
            0.0 => ScaledCell::ZERO,
            factor => ScaledCell { factor, ..self },
        }
    }
}

#[derive(Default)]
pub struct Formula {
    pub operands: Vec<Operand>,
    pub cells: Vec<Cell>,
    /// For each cell, whether it depends on the unknowns.
    varies: Vec<bool>,
}

impl Formula {
    /// Equal cells are made once.
    pub fn cell(&mut self, cell: Cell) -> ScaledCell {
        let earliest = cell.inputs().iter().max().map_or(0, |input| input + 1);
        if let Some(found) = self.cells[earliest..].iter().position(|known| *known == cell) {
            return ScaledCell::of(earliest + found);
        }
        self.varies.push(match cell {
            Cell::Load(Feed::Value(k)) => self.operands[k].input.slot().is_some(),
            _ => cell.inputs().iter().any(|&input| self.varies[input]),
        });
        self.cells.push(cell);
        ScaledCell::of(self.cells.len() - 1)
    }

    pub fn operand(&mut self, operand: Operand) -> ScaledCell {
        if let Input::Constant(matrix) = &operand.input
            && let [value] = matrix.stored()
        {
            return ScaledCell::constant(*value);
        }
        let known = self.operands.iter().position(|known| *known == operand);
        if known.is_none() {
            self.operands.push(operand);
        }
        self.cell(Cell::Load(Feed::Value(known.unwrap_or(self.operands.len() - 1))))
    }

    /// A cell that holds the term, factor included.
    pub fn plain(&mut self, term: ScaledCell) -> usize {
        let holder = match term.cell {
            Some(_) if term.factor == 1.0 => term,
            Some(input) => self.cell(Cell::Affine { input, factor: term.factor, offset: -0.0 }),
            None => self.cell(Cell::Fill(term.factor)),
        };
        holder.cell.unwrap_or_default()
    }

    pub fn add(&mut self, a: ScaledCell, b: ScaledCell) -> ScaledCell {
        match (a.cell, b.cell) {
            _ if a == ScaledCell::ZERO => b,
            _ if b == ScaledCell::ZERO => a,
            (left, right) if left == right => {
                ScaledCell { factor: 1.0, cell: left }.scaled(a.factor + b.factor)
            }
            (Some(left), Some(right)) => {
                self.cell(Cell::Sum { inputs: [left, right], factors: [a.factor, b.factor] })
            }
            (Some(input), None) => self.cell(Cell::Affine { input, factor: a.factor, offset: b.factor }),
            (None, _) => self.add(b, a),
        }
    }

    fn multiply(&mut self, a: ScaledCell, b: ScaledCell, guarded: bool) -> ScaledCell {
        match (a.cell, b.cell) {
            (None, _) => b.scaled(a.factor),
            (_, None) => a.scaled(b.factor),
            (Some(left), Some(right)) if (a.factor * b.factor).is_normal() => {
                let inputs = [left.min(right), left.max(right)];
                self.cell(Cell::Product { inputs, guarded }).scaled(a.factor * b.factor)
            }
            _ => {
                let inputs = [self.plain(a), self.plain(b)];
                self.cell(Cell::Product { inputs, guarded })
            }
        }
    }

    /// The product of two derivatives.
    pub fn chain(&mut self, a: ScaledCell, b: ScaledCell) -> ScaledCell {
        self.multiply(a, b, true)
    }

    /// A term with the same sum over a block, for a reader that wants only that.
    pub fn summed(&mut self, term: ScaledCell) -> ScaledCell {
        match term.cell.map(|cell| self.cells[cell]) {
            Some(Cell::Product { inputs, guarded }) => {
                self.cell(Cell::Dot { inputs, guarded }).scaled(term.factor)
            }
            _ => term,
        }
    }

    pub fn unary(&mut self, op: Unary, x: ScaledCell) -> ScaledCell {
        match op {
            _ if x.cell.is_none() => ScaledCell::constant(unary_at(op, 0, x.factor)),
            Unary::Scale(factor) => x.scaled(factor),
            Unary::Square | Unary::Power(2.0) => self.multiply(x, x, false),
            Unary::Power(0.5) => self.unary(Unary::Sqrt, x),
            _ => {
                let input = self.plain(x);
                self.cell(Cell::Unary { input, op, order: 0 })
            }
        }
    }

    pub fn binary(&mut self, op: Binary, a: ScaledCell, b: ScaledCell) -> ScaledCell {
        match (op, b.cell) {
            (_, None) if a.cell.is_none() => ScaledCell::constant(binary_at(op, [0, 0], a.factor, b.factor)),
            (Binary::Add, _) => self.add(a, b),
            (Binary::Subtract, _) => self.add(a, b.scaled(-1.0)),
            // A constant weight of 0 makes its term 0.
            (Binary::Multiply, _) => {
                let is_weighted = [a, b].iter().any(|term| term.cell.is_some_and(|cell| !self.varies[cell]));
                self.multiply(a, b, is_weighted)
            }
            (Binary::Divide, None) if b.factor.recip().is_normal() => a.scaled(b.factor.recip()),
            (Binary::Power, None) => self.unary(Unary::Power(b.factor), a),
            _ => {
                let inputs = [self.plain(a), self.plain(b)];
                self.cell(Cell::Binary { inputs, op, orders: [0, 0] })
            }
        }
    }

    /// The partial of a cell in its input number `side`.
    fn partial(&mut self, cell: usize, side: usize) -> ScaledCell {
        match self.cells[cell] {
            Cell::Affine { factor, .. } => ScaledCell::constant(factor),
            Cell::Sum { factors, .. } => ScaledCell::constant(factors[side]),
            Cell::Product { inputs, .. } => ScaledCell::of(inputs[1 - side]),
            Cell::Unary { op: Unary::Exp, .. } => ScaledCell::of(cell),
            Cell::Unary { input, op, order } if !op.vanishes(order + 1) => {
                self.cell(Cell::Unary { input, op, order: order + 1 })
            }
            Cell::Binary { inputs, op: Binary::Divide, .. } => {
                let reciprocal = self.unary(Unary::Power(-1.0), ScaledCell::of(inputs[1]));
                if side == 0 { reciprocal } else { self.chain(ScaledCell::of(cell), reciprocal).scaled(-1.0) }
            }
            Cell::Binary { inputs, op, mut orders } => {
                orders[side] += 1;
                if binary_vanishes(op, orders) {
                    ScaledCell::ZERO
                } else {
                    self.cell(Cell::Binary { inputs, op, orders })
                }
            }
            _ => ScaledCell::ZERO,
        }
    }

    /// The partials of `term` in each operand, by a reverse sweep over the cells.
    pub fn gradient(&mut self, term: ScaledCell) -> Vec<ScaledCell> {
        let mut partials = vec![ScaledCell::ZERO; self.operands.len()];
        let Some(last) = term.cell.filter(|&cell| self.varies[cell]) else { return partials };
        let mut adjoints = vec![ScaledCell::ZERO; last];
        adjoints.push(ScaledCell::constant(term.factor));
        for number in (0..=last).rev() {
            let (cell, adjoint) = (self.cells[number], adjoints[number]);
            if let Cell::Load(Feed::Value(operand)) = cell {
                partials[operand] = adjoint;
            }
            for (side, &input) in cell.inputs().iter().enumerate() {
                if adjoint != ScaledCell::ZERO && self.varies[input] {
                    let partial = self.partial(number, side);
                    let share = self.chain(adjoint, partial);
                    adjoints[input] = self.add(adjoints[input], share);
                }
            }
        }
        partials
    }
}
