//! The programs for a kernel's derivatives.

use super::Access;
use super::formula::{Cell, Feed, Formula, ScaledCell};
use super::program::Bytecode;

/// Arrays of partials that are computed once at each point.
pub struct Cache {
    /// Its result k fills array k.
    pub program: Bytecode,
    /// Whether each array holds only the sum over all entries.
    pub summed: Vec<bool>,
}

/// A second partial that is not always zero, with `operands[0] <= operands[1]`.
pub struct Pair {
    pub operands: [usize; 2],
    pub second: ScaledCell,
    /// Where the sum of `second` over all entries is cached, if nothing else is needed of it: between
    /// two scalars, in a kernel whose output is one sum.
    pub total: Option<usize>,
}

/// The programs that end in adjoints have one result for each operand. They leave out the weight if
/// there is only one.
pub struct Derived {
    /// Adjoints straight from the values, for the single reverse sweep of a gradient.
    pub pull_once: Bytecode,
    /// The first partials and the second. Every program below reads them and does no more than multiply and add.
    pub caches: [Cache; 2],
    pub pull: Bytecode,
    pub tangent: Bytecode,
    pub curve: Bytecode,
    /// The partial in each operand.
    pub jacobian: Bytecode,
    /// The weighted partial for each pair with no `total`.
    pub hessian: Bytecode,
    pub pairs: Vec<Pair>,
}

struct Deriver<'a> {
    formula: &'a mut Formula,
    target: &'a Access,
    /// What goes into each array of each cache, and whether it is summed.
    cached: [Vec<(ScaledCell, bool)>; 2],
}

impl Derived {
    pub fn new(formula: &mut Formula, root: ScaledCell, target: &Access) -> Self {
        let firsts = formula.gradient(root);
        let mut deriver = Deriver { formula, target, cached: Default::default() };
        let pairs = deriver.pairs(&firsts);
        let held: Vec<ScaledCell> = firsts.iter().map(|&first| deriver.hold(false, first)).collect();
        let mut slope = ScaledCell::ZERO;
        (0..held.len()).for_each(|k| slope = deriver.plus_tangent(slope, held[k], k));
        let mut bends = vec![ScaledCell::ZERO; held.len()];
        let mut seconds = vec![ScaledCell::ZERO; pairs.len()];
        for (k, pair) in pairs.iter().enumerate().filter(|(_, pair)| pair.total.is_none()) {
            let [a, b] = pair.operands;
            bends[a] = deriver.plus_tangent(bends[a], pair.second, b);
            if a != b {
                bends[b] = deriver.plus_tangent(bends[b], pair.second, a);
            }
            seconds[k] = deriver.weighted(pair.second);
        }
        let slope = deriver.written_to(target, slope);
        Self {
            pull_once: deriver.adjoints(&firsts),
            caches: [0, 1].map(|order| deriver.cache(order)),
            pull: deriver.adjoints(&held),
            tangent: deriver.program(&[slope]),
            curve: deriver.adjoints(&bends),
            jacobian: deriver.program(&held),
            hessian: deriver.program(&seconds),
            pairs,
        }
    }
}

impl Deriver<'_> {
    fn pairs(&mut self, firsts: &[ScaledCell]) -> Vec<Pair> {
        let mut pairs = Vec::new();
        for (a, &first) in firsts.iter().enumerate() {
            for (b, second) in self.formula.gradient(first).into_iter().enumerate().skip(a) {
                let accesses =
                    [self.target, &self.formula.operands[a].access, &self.formula.operands[b].access];
                if second == ScaledCell::ZERO {
                    continue;
                }
                pairs.push(if accesses == [&Access::SINGLE; 3] {
                    self.cached[1].push((self.formula.summed(second), true));
                    Pair { operands: [a, b], second, total: Some(self.cached[1].len() - 1) }
                } else {
                    Pair { operands: [a, b], second: self.hold(true, second), total: None }
                });
            }
        }
        pairs
    }

    /// The same term, read from a cache unless it is a constant or an operand.
    fn hold(&mut self, second: bool, term: ScaledCell) -> ScaledCell {
        if term.cell.is_none_or(|cell| matches!(self.formula.cells[cell], Cell::Load(_))) {
            return term;
        }
        let (cached, content) =
            (&mut self.cached[usize::from(second)], (ScaledCell { factor: 1.0, ..term }, false));
        let index = cached.iter().position(|known| *known == content).unwrap_or(cached.len());
        if index == cached.len() {
            cached.push(content);
        }
        self.formula.cell(Cell::Load(Feed::Cached { second, index })).scaled(term.factor)
    }

    fn cache(&mut self, order: usize) -> Cache {
        let (contents, summed): (Vec<ScaledCell>, Vec<bool>) = self.cached[order].iter().copied().unzip();
        Cache { program: self.program(&contents), summed }
    }

    fn plus_tangent(&mut self, sum: ScaledCell, partial: ScaledCell, operand: usize) -> ScaledCell {
        let tangent = self.formula.cell(Cell::Load(Feed::Tangent(operand)));
        let share = self.formula.chain(partial, tangent);
        self.formula.add(sum, share)
    }

    fn weighted(&mut self, term: ScaledCell) -> ScaledCell {
        if *self.target == Access::SINGLE {
            return term;
        }
        let weight = self.formula.cell(Cell::Load(Feed::Weight));
        self.formula.chain(weight, term)
    }

    fn written_to(&mut self, access: &Access, term: ScaledCell) -> ScaledCell {
        if *access == Access::SINGLE { self.formula.summed(term) } else { term }
    }

    fn adjoints(&mut self, partials: &[ScaledCell]) -> Bytecode {
        let results: Vec<ScaledCell> = (0..partials.len())
            .map(|k| {
                let (access, adjoint) = (self.formula.operands[k].access.clone(), self.weighted(partials[k]));
                self.written_to(&access, adjoint)
            })
            .collect();
        self.program(&results)
    }

    fn program(&mut self, results: &[ScaledCell]) -> Bytecode {
        Bytecode::new(self.formula, self.target, results)
    }
}
