//! Linear and logarithmic axes, with round ticks.

use optc::format::number;

/// About how many ticks an axis has.
const TICKS: f64 = 6.0;
/// Larger values are not drawn, so that no difference of two can overflow.
const LARGEST: f64 = 1e300;

pub struct Axis {
    log: bool,
    /// The ends; on a logarithmic axis, their logarithms.
    low: f64,
    high: f64,
    whole: bool,
}

/// The least and the greatest value.
pub fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

impl Axis {
    /// An axis that holds `values`, with `margin` of their range to spare at each end.
    pub fn new(values: impl Iterator<Item = f64>, log: bool, margin: f64) -> Self {
        let mut whole = true;
        let values = values.filter_map(|value| transformed(value, log));
        let (low, high) = range(values.inspect(|value| whole &= value.fract() == 0.0));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let size = low.abs().max(high.abs());
        let spare = match high - low {
            width if width > 1e-12 * size && width > 1e-300 => margin * width,
            _ if log || size < 1e-290 => 1.0,
            _ => 0.1 * size,
        };
        Self { log, low: low - spare, high: high + spare, whole }
    }

    /// How far along the axis `value` lies, from 0 to 1, if it can be drawn.
    pub fn share(&self, value: f64) -> Option<f64> {
        transformed(value, self.log).map(|value| (value - self.low) / (self.high - self.low))
    }

    /// The share and the text of each tick.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let width = self.high - self.low;
        let values: Vec<(f64, String)> = if !self.log {
            round_values(self.low, self.high, self.whole)
        } else if width >= 2.0 {
            let step = (width / TICKS).ceil();
            let decade = |power: f64| {
                if power.abs() <= 3.0 { number(10f64.powf(power), 3) } else { format!("1e{power}") }
            };
            multiples(self.low, self.high, step).map(|power| (10f64.powf(power), decade(power))).collect()
        } else if width >= 0.9 {
            let decades = multiples(self.low - 1.0, self.high, 1.0).map(|power| 10f64.powf(power));
            decades
                .flat_map(|decade| [decade, 2.0 * decade, 5.0 * decade])
                .map(|at| (at, number(at, 3)))
                .collect()
        } else {
            round_values(10f64.powf(self.low), 10f64.powf(self.high), false)
        };
        let placed = values.into_iter().filter_map(|(value, text)| Some((self.share(value)?, text)));
        placed.filter(|(share, _)| (-1e-9..=1.0 + 1e-9).contains(share)).collect()
    }
}

fn transformed(value: f64, log: bool) -> Option<f64> {
    Some(if log { value.log10() } else { value }).filter(|value| value.abs() <= LARGEST)
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    ((low / step).ceil() as i64..=(high / step).floor() as i64)
        .take(4 * TICKS as usize)
        .map(move |k| k as f64 * step)
}

fn round_values(low: f64, high: f64, whole: bool) -> Vec<(f64, String)> {
    let rough = (high - low) / TICKS;
    let decade = 10f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= 0.7 * rough).unwrap_or(10.0) * decade;
    let step = if whole { step.max(1.0) } else { step };
    let digits = ((low.abs().max(high.abs()) / step).log10().ceil() as usize + 1).clamp(2, 15);
    // Once the largest tick has an exponent, they all have.
    let scientific = number(low.abs().max(high.abs()), digits).contains('e');
    let text = |value: f64| match number(value, digits) {
        plain if scientific && value != 0.0 => format!("{:e}", plain.parse().unwrap_or(value)),
        plain => plain,
    };
    multiples(low, high, step).map(|value| (value, text(value))).collect()
}

#[cfg(test)]
mod tests {
    use super::Axis;

    #[test]
    fn any_values_get_an_axis_with_distinct_ticks() {
        let cases: [&[f64]; 7] = [
            &[],
            &[5.0],
            &[0.0],
            &[1e9, 1e9 + 1.0],
            &[1e-300, 1e300],
            &[f64::NAN, f64::MAX, 2.0],
            &[0.3, 0.31],
        ];
        for (values, log) in cases.into_iter().flat_map(|values| [(values, false), (values, true)]) {
            let ticks = Axis::new(values.iter().copied(), log, 0.05).ticks();
            assert!((1..=12).contains(&ticks.len()), "{values:?} {log}: {ticks:?}");
            assert!(
                ticks.windows(2).all(|pair| pair[0].0 < pair[1].0 && pair[0].1 != pair[1].1),
                "{ticks:?}"
            );
        }
    }
}
