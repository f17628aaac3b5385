//! Constraints ‖u − shift‖₁ ≤ r, as −t ≤ u − shift ≤ t with Σ t ≤ r. The heights t are eliminated from the
//! Newton system, which leaves one outer product in D.

use super::terms::{Aim, Terms};

/// A slack and its multiplier, what the step should make of their product, and their steps.
#[derive(Clone, Copy, Default)]
struct Pair {
    slack: f64,
    multiplier: f64,
    goal: f64,
    step: (f64, f64),
}

impl Pair {
    fn stiffness(&self) -> f64 {
        self.multiplier / self.slack
    }

    /// The multiplier after a step that leaves the slack as it is.
    fn pull(&self) -> f64 {
        self.goal / self.slack
    }

    /// Returns 1 over the length at which the step meets the boundary.
    fn follow(&mut self, change: f64) -> f64 {
        self.step = (change, self.pull() - self.stiffness() * change - self.multiplier);
        (-change / self.slack).max(-self.step.1 / self.multiplier)
    }
}

struct Member {
    row: usize,
    shift: f64,
    /// Of t − u and of t + u.
    sides: [Pair; 2],
}

impl Member {
    /// How far t falls for each unit of the ball's multiplier, and how far it follows u.
    fn give_and_lean(&self) -> (f64, f64) {
        let [above, below] = self.sides.map(|side| side.stiffness());
        ((above + below).recip(), (above - below) / (above + below))
    }

    fn pull(&self) -> f64 {
        self.sides[0].pull() + self.sides[1].pull()
    }
}

pub struct L1Ball {
    members: Vec<Member>,
    radius: f64,
    /// Of r − Σ t, and what its slack still lacks of that.
    room: Pair,
    mismatch: f64,
    /// How far the slack and the heights give way for each unit of the ball's multiplier.
    give: f64,
    /// That multiplier after a step that leaves the rows as they are.
    price: f64,
}

impl L1Ball {
    /// Takes the row and the shift of each entry.
    pub fn new(radius: f64, entries: impl Iterator<Item = (usize, f64)>) -> Self {
        let members = entries.map(|(row, shift)| Member { row, shift, sides: Default::default() }).collect();
        Self { members, radius, room: Pair::default(), mismatch: 0.0, give: 0.0, price: 0.0 }
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.members.iter().map(|member| member.row)
    }

    /// The weight of its outer product in D, and the vector.
    pub fn outer_product(&self) -> (f64, impl Iterator<Item = f64>) {
        (self.give.recip(), self.members.iter().map(|member| member.give_and_lean().1))
    }

    fn pairs(&mut self) -> impl Iterator<Item = &mut Pair> {
        self.members.iter_mut().flat_map(|member| &mut member.sides).chain([&mut self.room])
    }
}

impl Terms for Vec<L1Ball> {
    fn degree(&self) -> usize {
        self.iter().map(|ball| 2 * ball.members.len() + 1).sum()
    }

    fn gap(&self, length: f64) -> f64 {
        let pairs =
            self.iter().flat_map(|ball| ball.members.iter().flat_map(|it| &it.sides).chain([&ball.room]));
        pairs.map(|it| (it.slack + length * it.step.0) * (it.multiplier + length * it.step.1)).sum()
    }

    fn start(&mut self, rows: &[f64], sizes: &[f64], product: f64, room: f64) {
        for ball in self {
            let slack = room * ball.rows().map(|row| sizes[row]).sum::<f64>() / ball.members.len() as f64;
            let centred = |slack: f64| Pair { slack, multiplier: product / slack, ..Pair::default() };
            (ball.room, ball.mismatch) = (centred(slack), ball.radius - slack);
            for member in &mut ball.members {
                // At this height, the two sides' multipliers add up to the ball's.
                let value = rows[member.row] - member.shift;
                let height = slack + slack.hypot(value);
                member.sides = [height - value, height + value].map(centred);
                ball.mismatch -= height;
            }
        }
    }

    fn linearize(&mut self, weights: &mut [f64]) {
        for ball in self {
            ball.give = ball.room.stiffness().recip();
            for member in &ball.members {
                let give = member.give_and_lean().0;
                weights[member.row] += 4.0 * member.sides[0].stiffness() * member.sides[1].stiffness() * give;
                ball.give += give;
            }
        }
    }

    fn aim(&mut self, aim: Aim, pulls: &mut [f64]) {
        for ball in self {
            ball.pairs().for_each(|it| it.goal = aim.product - aim.correction * it.step.0 * it.step.1);
            let rise: f64 = ball.members.iter().map(|member| member.give_and_lean().0 * member.pull()).sum();
            ball.price = (ball.room.goal / ball.room.multiplier - ball.mismatch + rise) / ball.give;
            for member in &ball.members {
                let own = member.sides[0].pull() - member.sides[1].pull();
                pulls[member.row] += own + member.give_and_lean().1 * (ball.price - member.pull());
            }
        }
    }

    fn follow(&mut self, change: &[f64]) -> f64 {
        let mut fastest = 0.0f64;
        for ball in self {
            let rise: f64 =
                ball.members.iter().map(|member| member.give_and_lean().1 * change[member.row]).sum();
            let price = ball.price + rise / ball.give;
            for member in &mut ball.members {
                let ((give, lean), change) = (member.give_and_lean(), change[member.row]);
                let height = give * (member.pull() - price) + lean * change;
                fastest = fastest
                    .max(member.sides[0].follow(height - change))
                    .max(member.sides[1].follow(height + change));
            }
            // From the price, since the sum of the heights' steps would cancel.
            fastest = fastest.max(ball.room.follow((ball.room.pull() - price) / ball.room.stiffness()));
        }
        fastest.recip()
    }

    fn advance(&mut self, length: f64) {
        for ball in self {
            ball.mismatch *= 1.0 - length;
            for pair in ball.pairs() {
                pair.slack += length * pair.step.0;
                pair.multiplier += length * pair.step.1;
            }
        }
    }

    fn add_multipliers(&self, multipliers: &mut [f64]) {
        for Member { row, sides: [above, below], .. } in self.iter().flat_map(|ball| &ball.members) {
            multipliers[*row] += above.multiplier - below.multiplier;
        }
    }
}
