//! Lines, points and stems on a pair of axes.

use std::collections::HashSet;

use super::axis::Axis;
use super::svg::{Anchor, Frame, INK, Point, Svg, shortened};

const COLORS: [&str; 10] = [
    "#1764ab", "#d9541e", "#1d8f5b", "#a83f9b", "#c99700", "#35a7d1", "#7a5230", "#e0709b", "#5b5b5b",
    "#86a821",
];
/// A line through no more points than this also marks them.
const MARKED_POINTS: usize = 60;
/// Beyond this many points, only the extremes of each column of pixels are drawn.
const DRAWN_POINTS: usize = 1500;
const LETTER_WIDTH: f64 = 6.6;

/// The share of its axis and the text of each.
type Ticks = Vec<(f64, String)>;

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Line,
    Stems,
    /// Data.
    Points,
    /// A line through unmarked points.
    Curve,
    /// A bar between each two points in turn.
    Bars,
    /// A dashed vertical line through each point.
    Rule,
}

pub struct Series {
    name: String,
    mark: Mark,
    points: Vec<Point>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, points: Vec<Point>) -> Self {
        Self { name: shortened(name, 20), mark, points }
    }
}

#[derive(Default)]
pub struct Chart {
    title: String,
    x_name: String,
    y_name: String,
    series: Vec<Series>,
    log_x: bool,
    log_y: bool,
    /// Positions that the horizontal axis must reach.
    span: Vec<f64>,
    /// Names for the positions 1, 2, … of the horizontal axis.
    categories: Vec<String>,
    /// The categories stand on the vertical axis, where long names fit.
    is_sideways: bool,
}

impl Chart {
    pub fn new(title: &str, x_name: &str, y_name: &str, series: Vec<Series>) -> Self {
        Self { title: title.into(), x_name: x_name.into(), y_name: y_name.into(), series, ..Self::default() }
    }

    pub fn log_x(self) -> Self {
        Self { log_x: true, ..self }
    }

    pub fn log_y(self) -> Self {
        Self { log_y: true, ..self }
    }

    pub fn spanning(self, first: f64, last: f64) -> Self {
        Self { span: vec![first, last], ..self }
    }

    pub fn categories(self, categories: Vec<String>) -> Self {
        Self { span: vec![0.5, categories.len() as f64 + 0.5], categories, ..self }
    }

    /// One named row for each position 1, 2, … of the series' first coordinate, from the top.
    pub fn rows(self, categories: Vec<String>) -> Self {
        Self { categories, is_sideways: true, ..self }
    }

    fn draw_rows(&self, svg: &mut Svg, mut frame: Frame) {
        let names: Vec<String> = self.categories.iter().map(|name| shortened(name, 26)).collect();
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        let indent = (longest as f64 * LETTER_WIDTH - 65.0).max(0.0);
        (frame.left, frame.width) = (frame.left + indent, frame.width - indent);
        let x = Axis::new(
            self.series.iter().flat_map(|series| &series.points).map(|point| point.1).chain([0.0]),
            false,
            0.06,
        );
        let level = |position: f64| frame.top + (position - 0.5) / names.len() as f64 * frame.height;
        let rows = names
            .iter()
            .enumerate()
            .map(|(k, name)| (1.0 - (k as f64 + 0.5) / names.len() as f64, name.clone()));
        self.draw_axes(svg, frame, x.ticks(), rows.collect());
        let pixel =
            |&(position, value): &Point| Some((frame.left + x.share(value)? * frame.width, level(position)));
        let zero = frame.left + x.share(0.0).unwrap_or(0.0) * frame.width;
        svg.stroke(INK, 0.8, [[(zero, frame.top), (zero, frame.bottom())]]);
        for series in &self.series {
            let pixels: Vec<Point> = series.points.iter().filter_map(pixel).collect();
            match series.mark {
                Mark::Bars => svg.stroke(COLORS[0], 1.6, pixels.chunks(2)),
                Mark::Stems => {
                    svg.stroke(COLORS[0], 1.2, pixels.iter().map(|&point| [(zero, point.1), point]))
                }
                _ => svg.stroke(COLORS[0], 6.0, pixels.iter().map(|&point| [point, point])),
            }
        }
    }

    pub fn draw(&self, svg: &mut Svg, mut frame: Frame) {
        if self.is_sideways {
            return self.draw_rows(svg, frame);
        }
        if self.series.iter().filter(|series| !series.name.is_empty()).count() > 1 {
            frame = self.draw_legend(svg, frame);
        }
        let points = || self.series.iter().flat_map(|series| &series.points);
        let baseline = self.series.iter().any(|series| series.mark == Mark::Stems).then_some(0.0);
        let x = Axis::new(points().map(|point| point.0).chain(self.span.iter().copied()), self.log_x, 0.03);
        let foot = (self.log_y && points().any(|point| point.1 == 0.0)).then_some(f64::EPSILON);
        let y = Axis::new(points().map(|point| point.1).chain(baseline).chain(foot), self.log_y, 0.06);
        self.draw_axes(svg, frame, self.horizontal_ticks(&x), y.ticks());

        // An exact zero belongs at the foot of a logarithmic axis: it is how a fast solver ends.
        let height = |value: f64| y.share(value).or((value == 0.0).then_some(0.0));
        let pixel = |&(across, up): &Point| {
            Some((frame.left + x.share(across)? * frame.width, frame.bottom() - height(up)? * frame.height))
        };
        // The first series lies on top, but data lies below any line.
        let mut layers: Vec<_> = self.series.iter().enumerate().rev().collect();
        layers.sort_by_key(|(_, series)| series.mark != Mark::Points);
        for (index, series) in layers {
            // A series without a name belongs to the first one.
            let color = COLORS[if series.name.is_empty() { 0 } else { index % COLORS.len() }];
            let pixels: Vec<Point> = series.points.iter().filter_map(pixel).collect();
            let pixels = if series.mark == Mark::Points { distinct(pixels) } else { thinned(pixels) };
            let dots = pixels.iter().map(|&point| [point, point]);
            match series.mark {
                Mark::Stems => {
                    let zero = frame.bottom() - height(0.0).unwrap_or(0.0) * frame.height;
                    svg.stroke(INK, 0.8, [[(frame.left, zero), (frame.right(), zero)]]);
                    svg.stroke(color, 1.2, pixels.iter().map(|&point| [(point.0, zero), point]));
                    svg.stroke(color, if pixels.len() <= MARKED_POINTS { 6.0 } else { 3.0 }, dots);
                }
                Mark::Points => {
                    svg.stroke(color, if pixels.len() <= 2 * MARKED_POINTS { 5.5 } else { 3.0 }, dots)
                }
                Mark::Bars => svg.stroke(color, 1.0, pixels.chunks(2)),
                Mark::Rule => {
                    let dash = |across: f64, k: usize| {
                        [0.0, 4.0].map(|part| (across, frame.top + 8.0 * k as f64 + part))
                    };
                    svg.stroke(
                        INK,
                        1.0,
                        pixels
                            .iter()
                            .flat_map(|point| (0..frame.height as usize / 8).map(move |k| dash(point.0, k))),
                    );
                }
                Mark::Line | Mark::Curve => {
                    svg.stroke(color, if pixels.len() <= DRAWN_POINTS / 3 { 1.6 } else { 1.0 }, [&pixels]);
                    let is_marked = series.mark == Mark::Line
                        && pixels.len() * self.series.len().div_ceil(4) <= MARKED_POINTS;
                    if pixels.len() == 1 || is_marked {
                        svg.stroke(color, 4.0, dots);
                    }
                }
            }
        }
    }

    fn horizontal_ticks(&self, x: &Axis) -> Ticks {
        const NAMED_TICKS: usize = 12;
        let named =
            self.categories.iter().enumerate().step_by(self.categories.len().div_ceil(NAMED_TICKS).max(1));
        let room = (56 / self.categories.len().clamp(1, NAMED_TICKS)).max(4);
        let named =
            named.filter_map(|(index, name)| Some((x.share(index as f64 + 1.0)?, shortened(name, room))));
        if self.categories.is_empty() { x.ticks() } else { named.collect() }
    }

    fn draw_axes(&self, svg: &mut Svg, frame: Frame, ticks: Ticks, vertical_ticks: Ticks) {
        const GRID: &str = "#e6e6e6";
        let longest = ticks.iter().map(|(_, text)| text.chars().count() + 1).max().unwrap_or(0);
        let spacing =
            ticks.windows(2).map(|pair| (pair[1].0 - pair[0].0) * frame.width).fold(frame.width, f64::min);
        let stride = ((longest as f64 * LETTER_WIDTH / spacing).ceil() as usize).max(1);
        for (index, (share, text)) in ticks.iter().enumerate() {
            let across = frame.left + share * frame.width;
            svg.stroke(GRID, 1.0, [[(across, frame.top), (across, frame.bottom())]]);
            if index % stride == 0 {
                svg.text((across, frame.bottom() + 16.0), Anchor::Middle, text);
            }
        }
        for (share, text) in vertical_ticks {
            let up = frame.bottom() - share * frame.height;
            svg.stroke(GRID, 1.0, [[(frame.left, up), (frame.right(), up)]]);
            svg.text((frame.left - 6.0, up + 4.0), Anchor::End, &text);
        }
        svg.rectangle(frame, "none", INK);
        svg.captions(frame, &self.title, &self.x_name, &self.y_name);
    }

    /// The legend stands beside the data, never on it. Returns the room that is left.
    fn draw_legend(&self, svg: &mut Svg, frame: Frame) -> Frame {
        let named = || self.series.iter().zip(COLORS).filter(|(series, _)| !series.name.is_empty());
        let longest = named().map(|(series, _)| series.name.chars().count()).max().unwrap_or(0);
        let rest = Frame { width: frame.width - 14.0 - LETTER_WIDTH * longest as f64, ..frame };
        for (index, (series, color)) in named().enumerate() {
            let (left, level) = (rest.right() + 8.0, frame.top + 8.0 + 16.0 * index as f64);
            match series.mark {
                Mark::Points => svg.stroke(color, 5.5, [[(left + 6.0, level); 2]]),
                _ => svg.stroke(color, 2.5, [[(left, level), (left + 12.0, level)]]),
            }
            svg.text((left + 17.0, level + 4.0), Anchor::Start, &series.name);
        }
        rest
    }
}

/// One point for each pixel.
fn distinct(mut pixels: Vec<Point>) -> Vec<Point> {
    let mut taken = HashSet::new();
    pixels.retain(|point| taken.insert((point.0 as i32, point.1 as i32)));
    pixels
}

fn thinned(pixels: Vec<Point>) -> Vec<Point> {
    if pixels.len() <= DRAWN_POINTS {
        return pixels;
    }
    let extremes = pixels.chunk_by(|a, b| a.0.floor() == b.0.floor()).flat_map(|column| {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let (top, bottom) = ((0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height));
        [top.min(bottom), top.max(bottom)].into_iter().flatten().map(|index| column[index])
    });
    extremes.collect()
}
