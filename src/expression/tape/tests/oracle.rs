//! The whole graph on dual numbers, one entry at a time: slow, and plain enough to trust.

use num_dual::{DualNum, HyperDual64 as Dual};

use crate::expression::atoms::matrix::MatrixOp;
use crate::expression::atoms::scalar::{binary, unary};
use crate::expression::graph::{Binary, Graph, Node, NodeId, Op, Reduction};
use crate::linalg::vector::dot;
use crate::linalg::{Dense, Shape};

#[derive(Clone)]
struct Table {
    shape: Shape,
    entries: Vec<Dual>,
}

impl Table {
    fn from_fn(shape: Shape, entry: impl Fn(usize, usize) -> Dual) -> Self {
        Self { shape, entries: (0..shape.len()).map(|k| entry(k % shape.rows, k / shape.rows)).collect() }
    }

    fn constant(dense: &Dense) -> Self {
        Self::from_fn(dense.shape(), |i, j| dense[(i, j)].into())
    }

    /// Broadcasts.
    fn at(&self, i: usize, j: usize) -> Dual {
        self.entries[i % self.shape.rows + j % self.shape.cols * self.shape.rows]
    }

    fn transposed(&self) -> Self {
        Self::from_fn(self.shape.transposed(), |i, j| self.at(j, i))
    }

    fn times(&self, other: &Table) -> Self {
        let shape = Shape::new(self.shape.rows, other.shape.cols);
        Self::from_fn(shape, |i, j| (0..self.shape.cols).map(|k| self.at(i, k) * other.at(k, j)).sum())
    }

    fn dot(&self, other: &Table) -> Dual {
        self.entries.iter().zip(&other.entries).map(|(a, b)| a * b).sum()
    }
}

fn reduced(reduction: Reduction, members: impl Iterator<Item = Dual>) -> Dual {
    match reduction {
        Reduction::Sum => members.sum(),
        Reduction::SumSq => members.map(|x| x * x).sum(),
        Reduction::Norm2 => members.map(|x| x * x).sum::<Dual>().sqrt(),
        Reduction::LogSumExp => members.map(|x| x.exp()).sum::<Dual>().ln(),
        Reduction::Product => members.product(),
        Reduction::Max => members.fold(f64::NEG_INFINITY.into(), |a, b| binary(Binary::Max, a, b)),
    }
}

/// The atoms' own tests check each expansion against differences.
fn through_expansion(op: &MatrixOp, inputs: &[&Table], page: usize) -> Vec<Dual> {
    let [re, a, b, ab] = [0, 1, 2, 3].map(|part| {
        let of = |input: &Table| {
            input.entries.iter().map(|x| [x.re, x.eps1, x.eps2, x.eps1eps2][part]).collect::<Vec<_>>()
        };
        inputs.iter().enumerate().map(|(k, input)| op.page(k, &of(input), page)).collect::<Vec<_>>()
    });
    let entries: Vec<&[f64]> = re.iter().map(|input| &input.data[..]).collect();
    let (value, mut expansion) = (op.atom.expand)(&op.arguments(&entries, 0)).unwrap();
    let [along_a, along_b, along_ab] = [&a, &b, &ab].map(|changes| expansion.tangent(changes).data);
    let entry = |k: usize| {
        let unit = Dense::from_fn(value.rows, value.cols, |i, j| f64::from(i + j * value.rows == k));
        let bend: f64 =
            expansion.curvature(&unit, &a).iter().zip(&b).map(|(x, y)| dot(&x.data, &y.data)).sum();
        Dual::new(value.data[k], along_a[k], along_b[k], along_ab[k] + bend)
    };
    (0..value.data.len()).map(entry).collect()
}

fn entries(node: &Node, inputs: &[&Table], x: &[Dual]) -> Vec<Dual> {
    let len = node.shape.len();
    match &node.op {
        Op::Constant(matrix) => Table::constant(&matrix.dense()).entries,
        Op::Variable { offset } => x[*offset..][..len].to_vec(),
        Op::Unary(op) => inputs[0].entries.iter().map(|&x| unary(*op, x)).collect(),
        Op::Binary(op) => {
            Table::from_fn(node.shape, |i, j| binary(*op, inputs[0].at(i, j), inputs[1].at(i, j))).entries
        }
        Op::MatMul { transpose_left, transpose_right } => {
            let side = |k: usize, flip: bool| if flip { inputs[k].transposed() } else { inputs[k].clone() };
            side(0, *transpose_left).times(&side(1, *transpose_right)).entries
        }
        Op::Quadratic(matrix) => vec![Table::constant(&matrix.dense()).times(inputs[0]).dot(inputs[0])],
        Op::Dot => vec![inputs[0].dot(inputs[1])],
        Op::Transpose => inputs[0].transposed().entries,
        Op::Reshape | Op::Concat => inputs.iter().flat_map(|input| &input.entries).copied().collect(),
        Op::Gather(indices) => indices.iter().map(|&k| inputs[0].entries[k as usize]).collect(),
        Op::Reduce(reduction, grouping) => {
            let Table { shape, entries } = inputs[0];
            let members = |group| (0..shape.len()).filter(move |&k| grouping.group_of(k, *shape) == group);
            (0..len).map(|group| reduced(*reduction, members(group).map(|k| entries[k]))).collect()
        }
        Op::Linear(operator) => {
            let [re, a, b, ab] = [0, 1, 2, 3].map(|part| {
                let input: Vec<f64> =
                    inputs[0].entries.iter().map(|x| [x.re, x.eps1, x.eps2, x.eps1eps2][part]).collect();
                let mut output = vec![0.0; len];
                operator.apply(&input, &mut output);
                output
            });
            (0..len).map(|k| Dual::new(re[k], a[k], b[k], ab[k])).collect()
        }
        Op::Matrix(op) => (0..op.pages).flat_map(|page| through_expansion(op, inputs, page)).collect(),
    }
}

/// The entries of `outputs` at `x`, with their derivatives along `u`, along `v`, and along both.
pub fn oracle(graph: &Graph, outputs: &[NodeId], x: &[f64], u: &[f64], v: &[f64]) -> Vec<Dual> {
    let x: Vec<Dual> = (0..x.len()).map(|k| Dual::new(x[k], u[k], v[k], 0.0)).collect();
    let mut tables: Vec<Table> = Vec::new();
    for node in (0..graph.len()).map(|k| &graph[NodeId(k)]) {
        let inputs: Vec<&Table> = node.inputs.iter().map(|input| &tables[input.0]).collect();
        let table = Table { shape: node.shape, entries: entries(node, &inputs, &x) };
        assert_eq!(table.entries.len(), node.shape.len(), "{node:?}");
        tables.push(table);
    }
    outputs.iter().flat_map(|output| tables[output.0].entries.clone()).collect()
}
