//! A matrix as a grid of colours.

use optc::Array;
use optc::format::level;

use super::axis::{self, Axis};
use super::svg::{Anchor, Frame, INK, Svg};

/// A longer side is pooled down to this many cells, about one for each pixel.
const MOST_CELLS: usize = 256;
/// Odd, so that a diverging scale has a shade for zero.
const SHADES: usize = 65;

type Scale = [[f64; 3]; 5];
/// For entries of both signs: blue, through white at zero, to red.
const DIVERGING: Scale =
    [[20., 60., 130.], [90., 155., 210.], [255., 255., 255.], [235., 130., 95.], [140., 15., 35.]];
/// For sparse entries of one sign: white at zero.
const FROM_WHITE: Scale =
    [[255., 255., 255.], [245., 185., 150.], [230., 115., 80.], [190., 50., 45.], [110., 10., 30.]];
/// For a field or an image: dark to light.
const SEQUENTIAL: Scale =
    [[25., 15., 70.], [50., 85., 140.], [35., 145., 140.], [115., 200., 95.], [250., 235., 90.]];

pub struct HeatMap {
    title: String,
    shape: (usize, usize),
    /// The rows and columns of `cells`, which run by rows.
    size: (usize, usize),
    cells: Vec<f64>,
    sparse: bool,
}

impl HeatMap {
    pub fn new(title: String, array: &Array, sparse: bool) -> Self {
        let (rows, cols) = array.shape();
        let size = (rows.min(MOST_CELLS), cols.min(MOST_CELLS));
        let mut cells = vec![0.0_f64; size.0 * size.1];
        let pooled = |cell: usize, cells: usize, count: usize| {
            ((cell + 1) * count).div_ceil(cells) - (cell * count).div_ceil(cells)
        };
        for (i, j) in array.nonzeros() {
            let (row, col, value) = (i * size.0 / rows, j * size.1 / cols, level(array, i, j));
            let cell = &mut cells[row * size.1 + col];
            // A mean would wash out the few entries of a sparse matrix.
            if !sparse {
                *cell += value / (pooled(row, size.0, rows) * pooled(col, size.1, cols)) as f64;
            } else if value.abs() > cell.abs() {
                *cell = value;
            }
        }
        Self { title, shape: (rows, cols), size, cells, sparse }
    }

    pub fn draw(&self, svg: &mut Svg, room: Frame) {
        let (low, high) = axis::range(self.cells.iter().copied().filter(|value| value.is_finite()));
        let reach = high.max(-low);
        // An image with a little undershoot is still an image.
        let two_signs = low < 0.0 && (self.sparse || high.min(-low) > 0.25 * reach);
        let (scale, ends) = match (two_signs, self.sparse && high > 0.0) {
            (true, _) => (&DIVERGING, [-reach, reach]),
            (false, true) => (&FROM_WHITE, [0.0, high]),
            (false, false) => (&SEQUENTIAL, [low, high]),
        };
        let values = Axis::new(ends.into_iter(), false, 0.0);
        let frame = self.fitted(Frame { width: room.width - 60.0, ..room });
        let shade =
            |value: &f64| values.share(*value).map(|share| (share * (SHADES - 1) as f64).round() as usize);
        paint(svg, frame, self.size, &self.cells.iter().map(shade).collect::<Vec<_>>(), scale);
        svg.captions(frame, &self.title, "column", "row");
        for (share, text) in index_ticks(self.shape.0) {
            svg.text((frame.left - 6.0, frame.top + share * frame.height + 4.0), Anchor::End, &text);
        }
        for (share, text) in index_ticks(self.shape.1) {
            svg.text((frame.left + share * frame.width, frame.bottom() + 16.0), Anchor::Middle, &text);
        }

        let bar = Frame { left: frame.right() + 12.0, width: 12.0, ..frame };
        paint(svg, bar, (SHADES, 1), &(0..SHADES).rev().map(Some).collect::<Vec<_>>(), scale);
        for (share, text) in values.ticks() {
            svg.text((bar.right() + 5.0, bar.bottom() - share * bar.height + 4.0), Anchor::Start, &text);
        }
    }

    /// Square cells, unless the matrix is far from square.
    fn fitted(&self, room: Frame) -> Frame {
        let aspect = self.shape.1 as f64 / self.shape.0 as f64;
        if !(0.6..=2.0).contains(&aspect) {
            return room;
        }
        let width = room.width.min(aspect * room.height);
        Frame { left: room.left + (room.width - width) / 2.0, width, height: width / aspect, ..room }
    }
}

fn index_ticks(count: usize) -> Vec<(f64, String)> {
    Axis::new([1.0, count as f64].into_iter(), false, 0.5 / (count - 1) as f64).ticks()
}

/// One path for each shade, made of the runs of that shade along each row.
fn paint(svg: &mut Svg, frame: Frame, (rows, cols): (usize, usize), shades: &[Option<usize>], scale: &Scale) {
    let mut paths = vec![String::new(); SHADES];
    for (row, cells) in shades.chunks(cols).enumerate() {
        let mut col = 0;
        for run in cells.chunk_by(|a, b| a == b) {
            if let Some(path) = run[0].and_then(|shade| paths.get_mut(shade)) {
                *path += &format!("M{col} {row}h{0}v1h-{0}z", run.len());
            }
            col += run.len();
        }
    }
    let (left, top, across, down) =
        (frame.left, frame.top, frame.width / cols as f64, frame.height / rows as f64);
    svg.element(&format!(
        "<g transform=\"translate({left:.1} {top:.1}) scale({across:.5} {down:.5})\" shape-rendering=\"crispEdges\">"
    ));
    for (shade, path) in paths.iter().enumerate().filter(|(_, path)| !path.is_empty()) {
        svg.element(&format!("<path fill=\"{}\" d=\"{path}\"/>", color(scale, shade)));
    }
    svg.element("</g>");
    svg.rectangle(frame, "none", INK);
}

fn color(scale: &Scale, shade: usize) -> String {
    let position = (shade * (scale.len() - 1)) as f64 / (SHADES - 1) as f64;
    let below = (position as usize).min(scale.len() - 2);
    let weight = position - below as f64;
    let [red, green, blue] =
        [0, 1, 2].map(|k| (scale[below][k] * (1.0 - weight) + scale[below + 1][k] * weight).round() as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}
