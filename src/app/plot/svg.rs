//! The few SVG elements that the plots are made of.

pub const INK: &str = "#333333";

pub type Point = (f64, f64);

#[derive(Clone, Copy)]
pub struct Frame {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Frame {
    pub fn right(self) -> f64 {
        self.left + self.width
    }

    pub fn bottom(self) -> f64 {
        self.top + self.height
    }

    pub fn middle(self) -> Point {
        (self.left + self.width / 2.0, self.top + self.height / 2.0)
    }
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub struct Svg(String);

impl Svg {
    pub fn new(width: f64, height: f64, title: &str) -> Self {
        Self(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"11\" fill=\"{INK}\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n",
            escaped(title)
        ))
    }

    pub fn finish(self) -> String {
        self.0 + "</svg>\n"
    }

    /// Adds markup that holds no user's text.
    pub fn element(&mut self, markup: &str) {
        self.0.extend([markup, "\n"]);
    }

    pub fn text(&mut self, at: Point, anchor: Anchor, text: &str) {
        self.styled_text(at, anchor, "", text);
    }

    pub fn heading(&mut self, at: Point, size: f64, anchor: Anchor, text: &str) {
        self.styled_text(at, anchor, &format!(" font-size=\"{size}\" font-weight=\"bold\""), text);
    }

    /// The title above a panel, the name of its horizontal axis, and that of its vertical one.
    pub fn captions(&mut self, frame: Frame, title: &str, across: &str, up: &str) {
        let (x, y) = frame.middle();
        self.heading((x, frame.top - 10.0), 13.0, Anchor::Middle, &shortened(title, 50));
        self.text((x, frame.bottom() + 34.0), Anchor::Middle, &shortened(across, 60));
        let left = frame.left - 55.0;
        self.styled_text(
            (left, y),
            Anchor::Middle,
            &format!(" transform=\"rotate(-90 {left:.1} {y:.1})\""),
            up,
        );
    }

    fn styled_text(&mut self, (x, y): Point, anchor: Anchor, style: &str, text: &str) {
        if !text.is_empty() {
            let (anchor, text) = (["start", "middle", "end"][anchor as usize], escaped(text));
            self.element(&format!(
                "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\"{style}>{text}</text>"
            ));
        }
    }

    /// Draws each of `lines` through its points. A line from a point to itself is a dot.
    pub fn stroke<L: AsRef<[Point]>>(&mut self, color: &str, width: f64, lines: impl IntoIterator<Item = L>) {
        let mut path = String::new();
        for line in lines {
            for (index, (x, y)) in line.as_ref().iter().enumerate() {
                path += &format!("{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' });
            }
        }
        if !path.is_empty() {
            self.element(&format!(
                "<path d=\"{path}\" fill=\"none\" stroke=\"{color}\" stroke-width=\"{width}\" \
                 stroke-linecap=\"round\" stroke-linejoin=\"round\"/>"
            ));
        }
    }

    pub fn rectangle(&mut self, Frame { left, top, width, height }: Frame, fill: &str, stroke: &str) {
        self.element(&format!(
            "<rect x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" fill=\"{fill}\" \
             stroke=\"{stroke}\"/>"
        ));
    }
}

pub fn shortened(text: &str, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

fn escaped(text: &str) -> String {
    // XML has no spelling at all for most control characters.
    let legal =
        text.replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), " ");
    legal.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
