//! `network-simplex`: minimize a linear f plus ℓ1 terms and bounds, where the rows are the balances of a network, as in
//! transport, assignment, flows and shortest paths.
//!
//! Dantzig's simplex method on spanning trees. It starts from artificial arcs of a high cost, prices the arcs in blocks
//! (Grigoriadis), and keeps the tree strongly feasible, which rules out cycling (Cunningham). It ends at a vertex.

mod graph;
mod simplex;
mod tree;

use graph::{Network, row_scales};
use simplex::{Pivot, Simplex};

use super::Ending;
use super::quadratic::{affine_rows, slopes_at_zero};
use super::run::{Run, Stop};
use crate::problem::{Point, Problem};

/// The arcs and nodes that may be visited, for each arc, before another solver takes over. An interior-point solve
/// costs about as much.
const MOST_VISITS: usize = 5000;

/// Whether the rows of a linear program can be scaled so that each column has one entry, or two that cancel.
pub fn has_network_rows(problem: &mut Problem) -> bool {
    /// A Jacobian is stored dense if it is small, or has up to this many rows.
    const DENSE: (f64, f64) = (2500.0, 5.0);
    let (len, Some(rows)) = (problem.prox.len() as f64, &mut problem.composite) else { return false };
    let assembly = rows.map.jacobian_assembly();
    // A scalar times a vector, as the total of a flow is, counts with all that vector's zeros.
    assembly.entries
        <= if assembly.sparse { 2.0 * (len + rows.outer.len() as f64) } else { DENSE.0 + DENSE.1 * len }
        && row_scales(&rows.map.jacobian()).is_some()
}

fn pivot_to_optimum(simplex: &mut Simplex, network: &Network, run: &mut Run) -> Stop {
    let round = network.supplies.len().max(network.arcs.len().isqrt()).max(64);
    loop {
        run.advance()?;
        let last = (0..round).map(|_| simplex.pivot()).find(|pivot| *pivot != Pivot::Taken);
        let is_optimal = last == Some(Pivot::Optimal);
        run.report(network.constant + simplex.cost(), f64::from(!is_optimal), simplex.imbalance());
        match last {
            Some(Pivot::Unbounded) => return Err(Ending::Diverged),
            Some(_) => return Ok(()),
            None if run.has_fallback && simplex.visits > MOST_VISITS * network.arcs.len() => {
                return Err(Ending::IterationLimit);
            }
            None => {}
        }
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    /// Supplies that should cancel may leave this share of their total.
    const ROUNDING: f64 = 1e-13;
    // A vertex has no more digits to give.
    if run.resumed {
        return Err(Ending::Stalled);
    }
    let (jacobian, offset, outer) = affine_rows(problem, &run.gauge);
    let costs = slopes_at_zero(problem.smooth.as_mut(), point.x.len());
    let constant = problem.smooth.value(&vec![0.0; costs.len()]);
    let network = Network::new((constant, &costs), &problem.prox, (&jacobian, &offset), &outer)
        .ok_or(Ending::NumericalError)?;
    let mut simplex = Simplex::new(&network.arcs, &network.supplies);
    let stop = pivot_to_optimum(&mut simplex, &network, run).and_then(|()| {
        if simplex.imbalance() > ROUNDING.max(1e-2 * run.tolerance) {
            return Err(Ending::Infeasible);
        }
        simplex.close_artificial_arcs();
        pivot_to_optimum(&mut simplex, &network, run)
    });
    (point.x, point.y) = (network.unknowns(simplex.flows()), network.multipliers(simplex.potentials()));
    stop
}
