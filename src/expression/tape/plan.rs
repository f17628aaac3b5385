//! Turns the nodes that some outputs need into steps, and gives each its place in the arena.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::fuse::{Role, kernel_len, roles};
use super::inspect::{evaluate_node, use_counts};
use super::kernel::{Access, Formula, Kernel, Operand, ScaledCell};
use super::memory::{Input, Slot};
use super::misfits;
use super::step::Step;
use super::steps::{
    Combination, Concat, Contraction, GroupProduct, GroupReduction, Linear, Map, Misfit, Pages, Product,
    Quadratic, Scalar, ScalarOp, SharedPages, Side,
};
use crate::expression::graph::{Binary, Graph, Grouping, Node, NodeId, Op, Reduction, Unary};
use crate::linalg::{Matrix, Shape};

/// Stands for every degree above two, and for what is no polynomial.
const BEYOND_QUADRATIC: u8 = 3;

pub struct Plan {
    pub unknowns: usize,
    /// Of the arena.
    pub len: usize,
    pub stages: Vec<Stage>,
    pub outputs: Vec<Input>,
    /// The highest among the outputs, as polynomials in the unknowns.
    pub degree: u8,
}

pub struct Stage {
    pub step: Box<dyn Step>,
    pub inputs: Vec<Slot>,
    pub output: Slot,
    /// The output is an affine function of the unknowns.
    pub affine: bool,
    /// These two are found when a Hessian is first needed.
    pub curved: bool,
    pub feeds_curvature: bool,
}

impl Plan {
    /// Each output with its place among all of them.
    pub fn output_ranges(&self) -> impl Iterator<Item = (&Input, Range<usize>)> {
        self.outputs.iter().scan(0, |end, output| {
            *end += output.len();
            Some((output, *end - output.len()..*end))
        })
    }
}

/// How a node's entries are to be had. The last two become steps only if a user cannot take them in.
#[derive(Clone)]
enum Storage {
    Nowhere,
    Constant(Arc<Matrix>),
    Stored(Slot),
    Picked(Slot, Access),
    Sum(Combination),
}

struct Planner<'a> {
    graph: &'a Graph,
    uses: Vec<u32>,
    degrees: Vec<u8>,
    places: Vec<Storage>,
    /// For each node that matrix functions read.
    decomposed: HashMap<NodeId, SharedPages>,
    plan: Plan,
}

pub fn plan(graph: &Graph, outputs: &[NodeId], unknowns: usize) -> Plan {
    let uses = use_counts(graph, outputs);
    let needed: Vec<NodeId> = (0..uses.len()).filter(|&k| uses[k] > 0).map(NodeId).collect();
    let mut degrees = vec![0; uses.len()];
    needed.iter().for_each(|&id| degrees[id.0] = degree(&graph[id], &degrees));
    let varies: Vec<bool> = degrees.iter().map(|&degree| degree > 0).collect();
    let roles = roles(graph, outputs, &varies);
    let degree = outputs.iter().map(|output| degrees[output.0]).max().unwrap_or(0);
    let plan = Plan { unknowns, len: unknowns, stages: Vec::new(), outputs: Vec::new(), degree };
    let misfits = misfits::find(graph, &needed, &uses, &varies);
    let unformed: HashSet<NodeId> = misfits.values().map(|parts| parts.product).collect();
    let places = vec![Storage::Nowhere; varies.len()];
    let mut planner = Planner { graph, uses, degrees, places, decomposed: HashMap::new(), plan };
    for id in needed {
        planner.places[id.0] = match &roles[id.0] {
            _ if !varies[id.0] => {
                Storage::Constant(evaluate_node(&graph[id], |input| planner.constant(input)))
            }
            _ if unformed.contains(&id) => Storage::Nowhere,
            _ if misfits.contains_key(&id) => planner.misfit(id, misfits[&id]),
            Role::Apart => planner.place(id),
            Role::Member => Storage::Nowhere,
            Role::Root(members) => {
                planner.contraction(id, members).unwrap_or_else(|| planner.kernel(id, members))
            }
        };
    }
    planner.plan.outputs = outputs.iter().map(|&output| planner.whole(output)).collect();
    planner.plan
}

fn degree(node: &Node, degrees: &[u8]) -> u8 {
    let inputs = node.inputs.iter().map(|input| degrees[input.0]);
    let highest = inputs.clone().max().unwrap_or(0);
    let degree = match node.op {
        _ if node.shape.len() == 0 => 0,
        Op::Variable { .. } => 1,
        Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot => inputs.sum(),
        Op::Unary(Unary::Square | Unary::Power(2.0)) | Op::Quadratic(_) | Op::Reduce(Reduction::SumSq, _) => {
            2 * highest
        }
        Op::Binary(Binary::Divide) if degrees[node.inputs[1].0] == 0 => highest,
        Op::Unary(Unary::Scale(_) | Unary::Power(1.0))
        | Op::Binary(Binary::Add | Binary::Subtract)
        | Op::Reduce(Reduction::Sum, _)
        | Op::Transpose
        | Op::Reshape
        | Op::Gather(_)
        | Op::Concat
        | Op::Linear(_) => highest,
        _ => BEYOND_QUADRATIC * highest,
    };
    degree.min(BEYOND_QUADRATIC)
}

impl Planner<'_> {
    fn constant(&self, id: NodeId) -> Option<Arc<Matrix>> {
        if let Storage::Constant(matrix) = &self.places[id.0] { Some(matrix.clone()) } else { None }
    }

    fn next_slot(&self, len: usize) -> Slot {
        Slot { start: self.plan.len, len }
    }

    /// Appends a step that works towards node `id`.
    fn push(&mut self, id: NodeId, step: impl Step + 'static, inputs: Vec<Slot>, len: usize) -> Slot {
        let (output, affine) = (self.next_slot(len), self.degrees[id.0] <= 1);
        self.plan.len += len;
        let step = Box::new(step);
        self.plan.stages.push(Stage { step, inputs, output, affine, curved: false, feeds_curvature: false });
        output
    }

    fn push_copy(&mut self, id: NodeId, source: Slot, access: Access, len: usize) -> Slot {
        self.push(id, Kernel::copy(source, access, len), vec![source], len)
    }

    /// The node's entries, side by side.
    fn whole(&mut self, id: NodeId) -> Input {
        let slot = match self.places[id.0].clone() {
            Storage::Constant(matrix) if matrix.is_sparse() => {
                self.places[id.0] = Storage::Constant(Arc::new(matrix.dense().into_owned().into()));
                return self.whole(id);
            }
            Storage::Constant(matrix) => return Input::Constant(matrix),
            Storage::Stored(slot) => slot,
            Storage::Picked(source, access) => self.push_copy(id, source, access, self.graph[id].shape.len()),
            Storage::Sum(sum) => {
                let inputs = sum.inputs();
                self.push(id, sum, inputs, 1)
            }
            Storage::Nowhere => unreachable!("a kernel's members have no users outside it"),
        };
        self.places[id.0] = Storage::Stored(slot);
        Input::Varying(slot)
    }

    /// As `whole`, for a node that is known to vary.
    fn slot(&mut self, id: NodeId) -> Slot {
        self.whole(id).slot().expect("a node varies only through its inputs")
    }

    fn place(&mut self, id: NodeId) -> Storage {
        let node = &self.graph[id];
        match &node.op {
            Op::Variable { offset } => Storage::Stored(Slot { start: *offset, len: node.shape.len() }),
            Op::Unary(Unary::Scale(factor)) => {
                Storage::Sum(Combination::of(*factor, &self.whole(node.inputs[0])))
            }
            Op::Binary(Binary::Add) => self.sum(node, 1.0),
            Op::Binary(Binary::Subtract) => self.sum(node, -1.0),
            Op::Unary(op) => self.scalar(id, ScalarOp::Unary(*op)),
            Op::Binary(op) => self.scalar(id, ScalarOp::Binary(*op)),
            Op::MatMul { transpose_left, transpose_right } => {
                self.product(id, [*transpose_left, *transpose_right])
            }
            Op::Concat => self.concat(id),
            Op::Matrix(op) => {
                let inputs: Vec<Input> = node.inputs.iter().map(|&input| self.whole(input)).collect();
                let slots = inputs.iter().filter_map(Input::slot).collect();
                let shared = self.decomposed.entry(node.inputs[0]).or_default().clone();
                Storage::Stored(self.push(id, Pages::new(*op, inputs, shared), slots, node.shape.len()))
            }
            _ => self.of_one_input(id),
        }
    }

    fn of_one_input(&mut self, id: NodeId) -> Storage {
        let node = &self.graph[id];
        let (input, shape, len) =
            (self.slot(node.inputs[0]), self.graph[node.inputs[0]].shape, node.shape.len());
        let inputs = vec![input];
        Storage::Stored(match &node.op {
            Op::Transpose => return transposed(input, shape),
            Op::Gather(indices) => return gathered(input, indices),
            Op::Quadratic(matrix) => self.push(id, Quadratic::new(matrix.clone(), input), inputs, len),
            Op::Linear(operator) => {
                self.push(id, Linear::new(Map::Operator(operator.clone()), input), inputs, len)
            }
            Op::Reduce(Reduction::Product, grouping) => {
                self.push(id, GroupProduct::new(grouping.clone(), input, shape, len), inputs, len)
            }
            Op::Reduce(reduction, grouping) => {
                let step =
                    GroupReduction::new(*reduction, grouping.clone(), input, shape, self.next_slot(len));
                self.push(id, step, inputs, len)
            }
            Op::Reshape => input,
            op => unreachable!("{op:?} has been planned as a node of several inputs, or of none"),
        })
    }

    fn scalar(&mut self, id: NodeId, op: ScalarOp) -> Storage {
        let inputs: Vec<Input> = self.graph[id].inputs.iter().map(|&input| self.whole(input)).collect();
        let slots = inputs.iter().filter_map(Input::slot).collect();
        Storage::Stored(self.push(id, Scalar::new(op, &inputs), slots, 1))
    }

    /// A chain of scalar sums becomes one step. Only one side is ever extended, so that the order of
    /// the additions, and their rounding, stays as written.
    fn sum(&mut self, node: &Node, sign: f64) -> Storage {
        let length = |id: NodeId| match &self.places[id.0] {
            Storage::Sum(sum) if self.uses[id.0] == 1 => sum.len(),
            _ => 0,
        };
        let (mut head, mut tail) = (node.inputs[0], node.inputs[1]);
        if sign > 0.0 && length(tail) > length(head) {
            (head, tail) = (tail, head);
        }
        let tail = self.take_sum(tail, 1);
        Storage::Sum(self.take_sum(head, usize::MAX).plus(sign, tail))
    }

    fn take_sum(&mut self, id: NodeId, most_terms: usize) -> Combination {
        match &mut self.places[id.0] {
            Storage::Sum(sum) if self.uses[id.0] == 1 && sum.len() <= most_terms => std::mem::take(sum),
            _ => Combination::of(1.0, &self.whole(id)),
        }
    }

    fn concat(&mut self, id: NodeId) -> Storage {
        let node = &self.graph[id];
        let parts: Vec<Input> = node.inputs.iter().map(|&input| self.whole(input)).collect();
        let slots: Vec<Slot> = parts.iter().filter_map(Input::slot).collect();
        let joined = Slot { start: slots[0].start, len: node.shape.len() };
        let adjacent = slots.len() == parts.len() && slots.windows(2).all(|s| s[0].range().end == s[1].start);
        let straddles = joined.start < self.plan.unknowns && joined.range().end > self.plan.unknowns;
        if adjacent && !straddles {
            return Storage::Stored(joined);
        }
        Storage::Stored(self.push(id, Concat(parts), slots, joined.len))
    }

    fn product(&mut self, id: NodeId, transposed_sides: [bool; 2]) -> Storage {
        let node = &self.graph[id];
        let shapes = [0, 1].map(|side| self.graph[node.inputs[side]].shape);
        for (side, other) in [(0, 1), (1, 0)] {
            let Some(matrix) = self.constant(node.inputs[side]) else { continue };
            // U B is (Bᵀ Uᵀ)ᵀ. The transposes are free for vectors, and worth it for a sparse B.
            let on_right = side == 1;
            let count = if on_right { node.shape.rows } else { node.shape.cols };
            let flips_input = transposed_sides[other] != on_right;
            if matrix.is_sparse() || count == 1 || !(on_right || flips_input) {
                let mut input = self.slot(node.inputs[other]);
                if flips_input && let Storage::Picked(source, access) = transposed(input, shapes[other]) {
                    input = self.push_copy(id, source, access, source.len);
                }
                let map = Map::Matrix { matrix, transposed: transposed_sides[side] != on_right };
                let output = self.push(id, Linear::new(map, input), vec![input], node.shape.len());
                return if on_right {
                    transposed(output, node.shape.transposed())
                } else {
                    Storage::Stored(output)
                };
            }
        }
        let sides = [0, 1].map(|side| Side {
            input: self.whole(node.inputs[side]),
            stored: shapes[side],
            transposed: transposed_sides[side],
        });
        let slots = sides.iter().filter_map(|side| side.input.slot()).collect();
        Storage::Stored(self.push(id, Product(sides), slots, node.shape.len()))
    }

    fn misfit(&mut self, id: NodeId, misfits::Parts { product, target, sign }: misfits::Parts) -> Storage {
        let node = &self.graph[product];
        let (Op::MatMul { transpose_left, transpose_right }, Some(target)) =
            (&node.op, self.constant(target))
        else {
            unreachable!("a misfit has a product and a constant")
        };
        let sides = [(0, *transpose_left), (1, !*transpose_right)].map(|(side, transposed)| Side {
            input: self.whole(node.inputs[side]),
            stored: self.graph[node.inputs[side]].shape,
            transposed,
        });
        let slots = sides.iter().filter_map(|side| side.input.slot()).collect();
        Storage::Stored(self.push(id, Misfit::new(sides, target, sign), slots, 1))
    }

    /// A kernel that would only sum the products of two gathers.
    fn contraction(&mut self, root: NodeId, members: &[NodeId]) -> Option<Storage> {
        let (Op::Reduce(Reduction::Sum, grouping), &[product]) = (&self.graph[root].op, members) else {
            return None;
        };
        let node = &self.graph[product];
        let side = |k: usize| match &self.places[node.inputs[k].0] {
            Storage::Picked(slot, Access::Indexed(indices)) if indices.len() == node.shape.len() => {
                Some((*slot, &indices[..]))
            }
            _ => None,
        };
        if !matches!(node.op, Op::Binary(Binary::Multiply)) {
            return None;
        }
        let sides = [side(0)?, side(1)?];
        let (step, inputs) = (Contraction::new(sides, grouping, node.shape)?, sides.map(|side| side.0));
        Some(Storage::Stored(self.push(root, step, inputs.into(), self.graph[root].shape.len())))
    }

    fn kernel(&mut self, root: NodeId, members: &[NodeId]) -> Storage {
        let graph = self.graph;
        let len = kernel_len(graph, &graph[root]).unwrap_or_default();
        let mut formula = Formula::default();
        let mut terms: Vec<(NodeId, ScaledCell)> = Vec::new();
        let mut target = Access::WHOLE;
        for &id in members.iter().rev().chain([&root]) {
            let node = &graph[id];
            let mut input = |k: usize| match terms.iter().find(|term| term.0 == node.inputs[k]) {
                Some(member) => member.1,
                None => formula.operand(self.operand(node.inputs[k], node.shape, len)),
            };
            let (first, last) = (input(0), input(node.inputs.len() - 1));
            let term = match &node.op {
                Op::Unary(op) => formula.unary(*op, first),
                Op::Binary(op) => formula.binary(*op, first, last),
                Op::Dot | Op::Reduce(Reduction::SumSq, _) => formula.binary(Binary::Multiply, first, last),
                _ => first,
            };
            terms.push((id, term));
            target = match &node.op {
                Op::Dot => Access::SINGLE,
                Op::Reduce(_, grouping) => Access::grouped(grouping, graph[node.inputs[0]].shape),
                _ => Access::WHOLE,
            };
        }
        let slots = formula.operands.iter().filter_map(|operand| operand.input.slot()).collect();
        let kernel = Kernel::new(formula, terms[members.len()].1, len, target);
        Storage::Stored(self.push(root, kernel, slots, graph[root].shape.len()))
    }

    /// Node `id` as a kernel over `len` entries reads it, broadcast to `shape` if it is shorter.
    fn operand(&mut self, id: NodeId, shape: Shape, len: usize) -> Operand {
        let own = self.graph[id].shape;
        let access = match &self.places[id.0] {
            Storage::Picked(source, access) if own.len() == len => {
                return Operand { input: Input::Varying(*source), access: access.clone() };
            }
            _ if own.is_scalar() => Access::SINGLE,
            _ if own.len() == len => Access::WHOLE,
            _ => Access::grouped(&if own.cols == 1 { Grouping::Rows } else { Grouping::Columns }, shape),
        };
        Operand { input: self.whole(id), access }
    }
}

fn transposed(source: Slot, shape: Shape) -> Storage {
    if shape.rows == 1 || shape.cols == 1 {
        return Storage::Stored(source);
    }
    let by_rows = (0..shape.rows).flat_map(|i| (0..shape.cols).map(move |j| (i + j * shape.rows) as u32));
    Storage::Picked(source, Access::Indexed(by_rows.collect()))
}

fn gathered(source: Slot, indices: &Arc<[u32]>) -> Storage {
    let first = indices[0] as usize;
    let step = indices.get(1).map_or(1, |&second| (second as usize).saturating_sub(first));
    if !indices.iter().enumerate().all(|(k, &index)| index as usize == first + k * step) {
        return Storage::Picked(source, Access::Indexed(indices.clone()));
    }
    let span = source.part(first, (indices.len() - 1) * step + 1);
    if step == 1 { Storage::Stored(span) } else { Storage::Picked(span, Access::Strided(step)) }
}
