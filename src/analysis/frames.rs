//! Finds orthonormal frames among the equalities: XᴴWX = I for a matrix variable, its transpose, or blocks of either,
//! and det X = 1 beside that.
//!
//! Each row and each equation that is looked for is sampled at a few random points, so the spelling does not matter.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::pieces::{Cover, Geometry, Pieces, Region};
use super::probe::{Probe, Samples, agree};
use super::regions::owner;
use super::workspace::Workspace;
use crate::expression::graph::{NodeId, Op, Program, Variable};
use crate::expression::rewrite::mirrors;
use crate::expression::tape;
use crate::linalg::vector::{dot, gather, scale};
use crate::linalg::{Dense, Matrix, Shape, Sparse};
use crate::manifold::{Factor, GeneralizedStiefel, Layout, Rotations, Stiefel, Weight, determinant};
use crate::order;

/// Levels that agree this closely are the same.
const SAME_LEVEL: f64 = 1e-9;

/// A member of the pieces, with bounds.
type Bounded = (usize, (f64, f64));

/// A constrained row, less its value at the origin.
struct Row {
    member: usize,
    samples: Samples,
    bounds: (f64, f64),
}

/// Multiples of each other have the same slope, so sorting by it finds the only candidates.
fn slope(samples: &Samples) -> f64 {
    samples[0] / samples[1]
}

/// The rows on one variable, sorted by their slope.
struct Table(Vec<Row>);

impl Table {
    /// The rows that are multiples of a function, each with the bounds that it puts on that function.
    fn multiples(&self, function: Samples) -> impl Iterator<Item = Bounded> {
        let window = 1e-7 * slope(&function).abs();
        let first = self.0.partition_point(|row| slope(&row.samples) < slope(&function) - window);
        let near =
            self.0[first..].iter().take_while(move |row| slope(&row.samples) <= slope(&function) + window);
        near.filter_map(move |row| {
            let factor = dot(&row.samples, &function) / dot(&function, &function);
            (factor.is_normal() && agree(row.samples, factor, function))
                .then(|| (row.member, super::constraints::solve_bounds(row.bounds, factor, 0.0)))
        })
    }

    /// Notes the rows that hold a function at `level`, and says whether there is one.
    fn holds(&self, function: Samples, level: f64, members: &mut Vec<(usize, bool)>) -> bool {
        let is_level =
            |(lower, upper): (f64, f64)| lower == upper && (upper - level).abs() <= SAME_LEVEL * level;
        let before = members.len();
        members.extend(
            self.multiples(function)
                .filter(|row| is_level(row.1))
                .enumerate()
                .map(|(k, row)| (row.0, k == 0)),
        );
        members.len() > before
    }
}

/// A vector of unknowns that may be a column of a frame.
struct Vector {
    /// Imaginary parts follow the real ones.
    unknowns: Vec<usize>,
    /// Its values at the probe's points, and W times them.
    values: Vec<Vec<f64>>,
    weighted: Vec<Vec<f64>>,
}

impl Vector {
    fn new(unknowns: Vec<usize>, probe: &Probe, weight: Option<&Matrix>) -> Self {
        let values: Vec<Vec<f64>> = probe.points.iter().map(|x| gather(x, &unknowns)).collect();
        let mut weighted = values.clone();
        if let Some(weight) = weight {
            values.iter().zip(&mut weighted).for_each(|(x, image)| weight.apply_transposed(x, image));
        }
        Self { unknowns, values, weighted }
    }

    /// The real part of uᴴWv.
    fn inner(&self, other: &Vector) -> Samples {
        std::array::from_fn(|k| dot(&self.values[k], &other.weighted[k]))
    }

    fn imaginary_inner(&self, other: &Vector) -> Samples {
        let half = self.unknowns.len() / 2;
        std::array::from_fn(|k| {
            let (u, v) = (self.values[k].split_at(half), other.weighted[k].split_at(half));
            dot(u.0, v.1) - dot(u.1, v.0)
        })
    }
}

/// One way to cut a variable into vectors: whole columns or rows, or those of its square blocks.
#[derive(Clone, Copy)]
struct Cut {
    len: usize,
    by_rows: bool,
}

impl Cut {
    fn all(Shape { rows, cols }: Shape) -> Vec<Cut> {
        let mut cuts = vec![Cut { len: rows, by_rows: false }, Cut { len: cols, by_rows: true }];
        cuts.extend((cols > rows && cols.is_multiple_of(rows)).then_some(Cut { len: rows, by_rows: true }));
        cuts.extend((rows > cols && rows.is_multiple_of(cols)).then_some(Cut { len: cols, by_rows: false }));
        cuts.retain(|cut| cut.len > 1);
        cuts
    }

    /// The unknowns of vector k. Those of one block are neighbours.
    fn unknowns(self, variable: &Variable, k: usize) -> Vec<usize> {
        let Shape { rows, cols } = variable.shape;
        let (first, stride) = match self.by_rows {
            true => (k % rows + k / rows * self.len * rows, rows),
            false => (k % cols * rows + k / cols * self.len, 1),
        };
        let parts =
            (0..variable.value.parts().count()).map(|part| variable.offset + part * rows * cols + first);
        parts.flat_map(|first| (0..self.len).map(move |i| first + i * stride)).collect()
    }
}

/// Vectors with uᴴWv = `level` δ, and the rows that say so, each with whether it is the first for its equation.
struct Frame {
    vectors: Vec<Vector>,
    level: f64,
    members: Vec<(usize, bool)>,
}

struct Search<'a> {
    variable: &'a Variable,
    probe: &'a Probe,
    table: Table,
    pieces: &'a mut Pieces,
    /// Points of one kind share their factor.
    factors: Vec<(Layout, bool, Arc<dyn Factor>)>,
}

impl Search<'_> {
    /// Grows frames from neighbouring vectors, and registers them.
    fn scan(&mut self, cut: Cut, weight: Option<&Matrix>) {
        let mut open: Option<Frame> = None;
        for k in 0..self.variable.shape.len() / cut.len {
            let unknowns = cut.unknowns(self.variable, k);
            let vector =
                (!self.pieces.is_on_manifold(&unknowns)).then(|| Vector::new(unknowns, self.probe, weight));
            let level = vector.as_ref().and_then(|vector| {
                let mut rows = self.table.multiples(vector.inner(vector)).map(|row| row.1);
                rows.find(|&(lower, upper)| lower == upper && upper > 0.0).map(|bounds| bounds.1)
            });
            let Some((vector, level)) = vector.zip(level) else { continue };
            match open.as_mut().and_then(|frame| self.joins(frame, &vector).map(|members| (frame, members))) {
                Some((frame, members)) if frame.vectors.len() < cut.len => {
                    frame.members.extend(members);
                    frame.vectors.push(vector);
                }
                _ => {
                    let mut members = Vec::new();
                    self.table.holds(vector.inner(&vector), level, &mut members);
                    let finished = open.replace(Frame { vectors: vec![vector], level, members });
                    finished.into_iter().for_each(|frame| self.register(frame, cut, weight));
                }
            }
        }
        open.into_iter().for_each(|frame| self.register(frame, cut, weight));
    }

    fn joins(&self, frame: &Frame, vector: &Vector) -> Option<Vec<(usize, bool)>> {
        let (mut members, is_real) = (Vec::new(), self.variable.value.im.is_none());
        let is_orthogonal = frame.vectors.iter().all(|other| {
            self.table.holds(other.inner(vector), 0.0, &mut members)
                && (is_real || self.table.holds(other.imaginary_inner(vector), 0.0, &mut members))
        });
        (is_orthogonal && self.table.holds(vector.inner(vector), frame.level, &mut members))
            .then_some(members)
    }

    /// The rows that admit a determinant of 1, and not of −1.
    fn orientation(&self, frame: &Frame, size: usize) -> Vec<usize> {
        let matrix = |k: usize| Dense::from_fn(size, size, |i, j| frame.vectors[j].values[k][i]);
        let rows = self.table.multiples(std::array::from_fn(|k| determinant(&matrix(k))));
        let admits =
            |(lower, upper): (f64, f64), sign: f64| lower <= sign + SAME_LEVEL && sign - SAME_LEVEL <= upper;
        rows.filter(|row| admits(row.1, 1.0) && !admits(row.1, -1.0)).map(|row| row.0).collect()
    }

    fn register(&mut self, frame: Frame, cut: Cut, weight: Option<&Matrix>) {
        let layout = Layout {
            shape: Shape::new(cut.len, frame.vectors.len()),
            complex: self.variable.value.im.is_some(),
        };
        let factor = match weight {
            // A lone vector is a sphere, which is read off its row.
            None if layout.shape.cols == 1 => return,
            None if (frame.level - 1.0).abs() <= 4.0 * f64::EPSILON => {
                let is_square = layout.shape.cols == cut.len && !layout.complex;
                let signs = if is_square { self.orientation(&frame, cut.len) } else { Vec::new() };
                signs.iter().for_each(|&member| self.pieces.covers[member] = Cover::Component);
                self.shared_factor(layout, !signs.is_empty())
            }
            _ => {
                let mut matrix =
                    weight.cloned().unwrap_or_else(|| Sparse::from_diagonal(vec![1.0; cut.len]).into());
                scale(frame.level.recip(), matrix.stored_mut());
                let Some(weight) = Weight::new(matrix) else { return };
                Arc::new(GeneralizedStiefel::new(layout, weight))
            }
        };
        for (member, is_first) in frame.members {
            self.pieces.covers[member] =
                if is_first { Cover::Region(self.pieces.regions.len()) } else { Cover::Others };
        }
        let part =
            |part: usize| frame.vectors.iter().flat_map(move |it| &it.unknowns[part * cut.len..][..cut.len]);
        let unknowns = (0..layout.parts()).flat_map(part).copied().collect();
        self.pieces.add_region(Region {
            geometry: Geometry::Manifold(factor),
            unknowns,
            shifts: Vec::new(),
            recognised: true,
        });
    }

    fn shared_factor(&mut self, layout: Layout, is_oriented: bool) -> Arc<dyn Factor> {
        if let Some(known) = self.factors.iter().find(|known| (known.0, known.1) == (layout, is_oriented)) {
            return Arc::clone(&known.2);
        }
        let factor: Arc<dyn Factor> =
            if is_oriented { Arc::new(Rotations::new(layout)) } else { Arc::new(Stiefel::new(layout)) };
        self.factors.push((layout, is_oriented, Arc::clone(&factor)));
        factor
    }
}

/// What W could be, for vectors of `len` entries: a constant C of the rows, its symmetric part, CᵀC, or a diagonal.
fn weights(space: &Workspace, nodes: &[NodeId], len: usize) -> Vec<Matrix> {
    const MOST_CANDIDATES: usize = 8;
    /// CᵀC is not formed with more multiply-adds than this.
    const MOST_COST: usize = 1 << 31;
    let mut found = Vec::new();
    for id in space.builder.reachable(nodes) {
        let (Op::Constant(matrix) | Op::Quadratic(matrix)) = &space[id].op else {
            continue;
        };
        let (shape, stored) = (matrix.shape(), matrix.stored());
        if found.len() >= MOST_CANDIDATES
            || stored.iter().all(|&entry| entry == stored[0]) && !matrix.is_sparse()
        {
            continue;
        }
        if shape.len() == len {
            let entries = matrix.dense().data.clone();
            found.push(Sparse::from_diagonal(entries.iter().map(|entry| entry * entry).collect()).into());
            found.push(Sparse::from_diagonal(entries).into());
        } else if shape == Shape::new(len, len) && mirrors(matrix, 1.0, &matrix.diagonal()) {
            found.push((**matrix).clone());
        }
        if shape.rows.min(shape.cols) >= len && (matrix.is_sparse() || stored.len() * len <= MOST_COST) {
            found.extend((shape.cols == len).then(|| matrix.gram(&vec![1.0; shape.rows])));
            found.extend((shape.rows == len).then(|| matrix.transposed().gram(&vec![1.0; shape.cols])));
        }
    }
    found
}

pub fn find(space: &Workspace, program: &Program, pieces: &mut Pieces) {
    let mut candidates: BTreeMap<usize, Vec<Bounded>> = BTreeMap::new();
    for (member, bounds, _) in pieces.bounded_rows().filter(|row| pieces.covers[row.0] == Cover::Nothing) {
        let traits = space.traits(pieces.members[member].node);
        if traits.degree >= 2
            && let Some(index) = owner(program, traits.reach.0)
            && owner(program, traits.reach.1 - 1) == Some(index)
        {
            candidates.entry(index).or_default().push((member, bounds));
        }
    }
    let node = |row: &Bounded| pieces.members[row.0].node;
    let is_equation = |row: &Bounded| row.1.0 == row.1.1 && space.degree(node(row)) == 2;
    candidates
        .retain(|&index, rows| program.variables[index].unknowns().len() > 1 && rows.iter().any(is_equation));
    let distinct = |mut nodes: Vec<NodeId>| {
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    };
    let nodes = distinct(candidates.values().flatten().map(node).collect());
    let equations: Vec<Vec<NodeId>> = candidates
        .values()
        .map(|rows| distinct(rows.iter().filter(|row| is_equation(row)).map(node).collect()))
        .collect();
    let probe = Probe::new(space, &nodes, program.unknowns);
    let origins = tape::values(
        space.builder.graph(),
        &nodes,
        &vec![0.0; program.unknowns * usize::from(!nodes.is_empty())],
    );
    for ((index, rows), equations) in candidates.into_iter().zip(equations) {
        let row = |(member, (lower, upper)): Bounded| {
            let place = pieces.members[member];
            let origin = origins[nodes.binary_search(&place.node).ok()?].data[place.entry];
            let samples = probe.samples(place)?.map(|value| value - origin);
            slope(&samples).is_finite().then_some(Row {
                member,
                samples,
                bounds: (lower - origin, upper - origin),
            })
        };
        let mut rows: Vec<Row> = rows.into_iter().filter_map(row).collect();
        order::sort_by_number(&mut rows, |row| slope(&row.samples));
        let (variable, members): (_, Vec<usize>) =
            (&program.variables[index], rows.iter().map(|row| row.member).collect());
        let mut search = Search { variable, probe: &probe, table: Table(rows), pieces, factors: Vec::new() };
        let cuts = Cut::all(variable.shape);
        cuts.iter().for_each(|&cut| search.scan(cut, None));
        for &cut in &cuts {
            let is_left = |search: &Search| {
                members.iter().any(|&member| search.pieces.covers[member] == Cover::Nothing)
            };
            for weight in if is_left(&search) { weights(space, &equations, cut.len) } else { Vec::new() } {
                search.scan(cut, Some(&weight));
            }
        }
    }
}
