//! A linear program as a network. Each row is a node, and one more node, the root, takes up the other end of what stands
//! in one row only. Each linear piece of an unknown's term, or of a row's, is an arc.

use crate::linalg::Matrix;
use crate::problem::prox::{ProxSum, Scalar};

/// It carries a flow between 0 and its capacity.
#[derive(Clone, Copy)]
pub struct Arc {
    pub tail: u32,
    pub head: u32,
    pub cost: f64,
    pub capacity: f64,
}

/// What an arc's flow does to an unknown: it moves it by 1/`rate` for each unit, as far as `end`.
struct Piece {
    unknown: usize,
    rate: f64,
    end: f64,
}

pub struct Network {
    pub arcs: Vec<Arc>,
    /// The net outflow of each node but the root.
    pub supplies: Vec<f64>,
    /// The objective and the unknowns where no arc has a flow.
    pub constant: f64,
    origin: Vec<f64>,
    /// For the arcs of the unknowns, which come first.
    pieces: Vec<Piece>,
    row_scales: Vec<f64>,
}

/// The row that stands for all rows linked to row i, and the scale of i beside it. It shortens the links on its way.
fn representative(links: &mut [(usize, f64)], mut i: usize) -> (usize, f64) {
    let mut ratio = 1.0;
    while links[i].0 != i {
        let (next, own) = links[i];
        links[i] = (links[next].0, own * links[next].1);
        (i, ratio) = (links[i].0, ratio * links[i].1);
    }
    (i, ratio)
}

/// The factors of the rows under which the two entries of each column cancel. `None` if there are none, or a column has
/// more entries.
pub fn row_scales(matrix: &Matrix) -> Option<Vec<f64>> {
    const ROUNDING: f64 = 64.0 * f64::EPSILON;
    /// Gains that compound beyond this would leave the small flows no digits.
    const MOST_RATIO: f64 = 1e6;
    let mut links: Vec<(usize, f64)> = (0..matrix.shape().rows).map(|i| (i, 1.0)).collect();
    for j in 0..matrix.shape().cols {
        let mut entries = matrix.entries(j).filter(|entry| entry.1 != 0.0);
        let Some(((i, a), (k, b))) = entries.next().zip(entries.next()) else { continue };
        entries.next().is_none().then_some(())?;
        let ((first, r), (second, s)) = (representative(&mut links, i), representative(&mut links, k));
        if first != second {
            links[second] = (first, -(r * a) / (s * b));
        } else if (r * a + s * b).abs() > ROUNDING * (r * a).abs() {
            return None;
        }
    }
    let usable = |scale: f64| (MOST_RATIO.recip()..=MOST_RATIO).contains(&scale.abs()).then_some(scale);
    (0..links.len()).map(|i| usable(representative(&mut links, i).1)).collect()
}

impl Network {
    /// For minimizing `constant` + `costs`ᵀx + g(x) + h(J x + `offset`), with separable convex g and h.
    pub fn new(
        (constant, costs): (f64, &[f64]),
        g: &ProxSum,
        (jacobian, offset): (&Matrix, &[f64]),
        h: &ProxSum,
    ) -> Option<Self> {
        let (row_scales, len) = (row_scales(jacobian)?, costs.len());
        let supplies = offset.iter().zip(&row_scales).map(|(offset, scale)| -scale * offset).collect();
        let (arcs, origin, pieces) = (Vec::with_capacity(len), Vec::new(), Vec::with_capacity(len));
        let mut network = Self { arcs, supplies, constant, origin, pieces, row_scales };
        for (run, term) in g.scalars().runs(0..len) {
            run.for_each(|j| network.add(costs[j], &term, jacobian.entries(j)));
        }
        let own_arcs = network.arcs.len();
        // A row's value is an unknown of its own, which the row subtracts.
        for (run, term) in h.scalars().runs(0..offset.len()) {
            run.for_each(|i| network.add(0.0, &term, std::iter::once((i, -1.0))));
        }
        network.pieces.truncate(own_arcs);
        network.origin.truncate(len);
        let is_finite = network.arcs.iter().all(|arc| arc.cost.is_finite());
        (is_finite && crate::linalg::vector::all_finite(&network.supplies)).then_some(network)
    }

    /// Adds an unknown at its kink, with an arc for each way in which it can leave that.
    fn add(&mut self, cost: f64, term: &Scalar, column: impl Iterator<Item = (usize, f64)>) {
        let (unknown, origin, root) = (self.origin.len(), term.clip(term.shift), self.supplies.len() as u32);
        let (mut tail, mut head, mut rate) = (root, root, 1.0);
        for (i, entry) in column.filter(|entry| entry.1 != 0.0) {
            let outflow = self.row_scales[i] * entry;
            *(if outflow > 0.0 { &mut tail } else { &mut head }) = i as u32;
            self.supplies[i] -= outflow * origin;
            rate = outflow.abs();
        }
        self.constant += cost * origin + term.value(origin);
        self.origin.push(origin);
        let (left, right) = term.slopes(origin);
        let ways = [(tail, head, rate, right, term.upper), (head, tail, -rate, left, term.lower)];
        for (tail, head, rate, slope, end) in ways {
            if end != origin {
                self.arcs.push(Arc {
                    tail,
                    head,
                    cost: (cost + slope) / rate,
                    capacity: rate * (end - origin),
                });
                self.pieces.push(Piece { unknown, rate, end });
            }
        }
    }

    pub fn unknowns(&self, flows: &[f64]) -> Vec<f64> {
        let mut x = self.origin.clone();
        for ((Piece { unknown, rate, end }, arc), &flow) in self.pieces.iter().zip(&self.arcs).zip(flows) {
            // A full arc puts its unknown exactly on the bound.
            x[*unknown] = match flow == arc.capacity && x[*unknown] == self.origin[*unknown] {
                true => *end,
                false => x[*unknown] + flow / rate,
            };
        }
        x
    }

    pub fn multipliers(&self, potentials: &[f64]) -> Vec<f64> {
        self.row_scales.iter().zip(potentials).map(|(scale, potential)| scale * potential).collect()
    }
}
