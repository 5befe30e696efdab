//! The SVG document and what all charts draw on it.

pub const WIDTH: f64 = 720.0;

/// From Okabe and Ito's palette for colour-blind readers; each shows on both backgrounds.
const COLOURS: [&str; 7] =
    ["#1f7fc4", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888"];

const STYLE: &str = "text{font:13px sans-serif;fill:#24292f}.title{font-size:15px;font-weight:bold}\
.page{fill:#fff}.grid{stroke:#dde1e6}\
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#161b22}.grid{stroke:#363d47}}";

pub fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// A generous guess, since the viewer picks the font.
pub fn text_width(text: &str) -> f64 {
    7.3 * text.chars().count() as f64
}

fn escape(text: &str) -> String {
    crate::units::printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub struct Canvas {
    elements: Vec<String>,
}

impl Canvas {
    /// Starts a chart with its title and legend, and gives the height that they take.
    pub fn new<'a>(title: &str, legend: impl Iterator<Item = &'a str>) -> (Self, f64) {
        let title = escape(title);
        let heading =
            format!(r#"<title>{title}</title><text class="title" x="20" y="28">{title}</text>"#);
        let mut canvas = Self { elements: vec![heading] };
        let (mut x, mut y) = (20.0, 52.0);
        for (series, name) in legend.enumerate() {
            let width = text_width(name) + 36.0;
            if x > 20.0 && x + width > WIDTH {
                (x, y) = (20.0, y + 20.0);
            }
            canvas.marker(series, (x + 5.0, y), true);
            canvas.text((x + 16.0, y), "start", name);
            x += width;
        }
        (canvas, y + 24.0)
    }

    pub fn add(&mut self, element: String) {
        self.elements.push(element);
    }

    /// Text centred on `y`, with its `start`, `middle` or `end` at `x`.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: &str, text: &str) {
        let (y, text) = (y + 4.5, escape(text));
        self.add(format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#));
    }

    /// Text that reads upward, centred on a point.
    pub fn upright_text(&mut self, (x, y): (f64, f64), text: &str) {
        self.add(format!(r#"<g transform="translate({x:.1} {y:.1}) rotate(-90)">"#));
        self.text((0.0, 0.0), "middle", text);
        self.add("</g>".into());
    }

    pub fn grid_line(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
        self.add(format!(r#"<path class="grid" d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}"/>"#));
    }

    /// A point of a series. Shapes tell series apart without colour.
    pub fn marker(&mut self, series: usize, (x, y): (f64, f64), solid: bool) {
        const SHAPES: [&str; 4] = [
            "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
            "m-3.5-3.5h7v7h-7z",
            "m0-5l5 5l-5 5l-5-5z",
            "m0-5l4.5 8h-9z",
        ];
        let (shape, colour) = (SHAPES[series % SHAPES.len()], colour(series));
        let fill = if solid { format!(r#"fill="{colour}""#) } else { r#"class="page""#.into() };
        self.add(format!(r#"<path d="M{x:.1} {y:.1}{shape}" {fill} stroke="{colour}"/>"#));
    }

    pub fn finish(self, height: f64) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" \
             width=\"{WIDTH}\" height=\"{height}\" role=\"img\">\n<style>{STYLE}</style>\n\
             <rect class=\"page\" width=\"100%\" height=\"100%\" rx=\"6\"/>\n{}\n</svg>\n",
            self.elements.join("\n")
        )
    }
}
