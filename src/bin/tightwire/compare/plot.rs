//! Size against speed, as SVG: one panel for each setting.

use super::report::{Report, Row, SETTINGS};

const PANEL_WIDTH: f64 = 560.0;
const HEIGHT: f64 = 460.0;
/// The plot's edges within a panel. Labels use the space on its right.
const LEFT: f64 = 60.0;
const RIGHT: f64 = 450.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 405.0;
const LINE_HEIGHT: f64 = 13.0;
const CHARACTER_WIDTH: f64 = 6.4;

const OURS: &str = "#0b62c4";
const PEER: &str = "#b4530a";

pub fn draw(report: &Report) -> String {
    let width = PANEL_WIDTH * SETTINGS.len() as f64;
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}" font-family="sans-serif" font-size="12">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
    ];
    for (index, (setting, title)) in SETTINGS.into_iter().enumerate() {
        parts.push(format!(r#"<g transform="translate({})">"#, index as f64 * PANEL_WIDTH));
        let rows: Vec<_> = report.rows(setting).collect();
        let axes = Axes::fitting(&rows, report.raw_bytes_per_message);
        parts.extend(axes.draw(title, report.raw_bytes_per_message));
        parts.extend(axes.draw_points(&rows));
        parts.push("</g>".into());
    }
    parts.join("\n") + "\n</svg>\n"
}

/// Both are logarithmic, so that equal distances are equal ratios.
struct Axes {
    /// Powers of ten.
    slowest: i32,
    fastest: i32,
    /// Bytes for each message.
    smallest: f64,
    largest: f64,
}

impl Axes {
    fn fitting(rows: &[&Row], raw: f64) -> Self {
        let decades = || rows.iter().map(|row| row.encode_speed.log10().floor() as i32);
        let sizes = || rows.iter().map(|row| row.bytes_per_message);
        let (least, most) = (sizes().fold(raw, f64::min), sizes().fold(raw, f64::max));
        let spread = (most / least).max(1.5);
        Self {
            slowest: decades().min().unwrap_or(0),
            fastest: decades().max().unwrap_or(0) + 1,
            smallest: least / spread.powf(0.05),
            // Codecs that save nothing crowd together, and their labels pile upwards.
            largest: most * spread.powf(0.18),
        }
    }

    fn x(&self, speed: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * (speed.log10() - f64::from(self.slowest))
            / f64::from(self.fastest - self.slowest)
    }

    fn y(&self, bytes: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * (bytes / self.smallest).log(self.largest / self.smallest)
    }

    /// Round sizes, as many as have room.
    fn size_ticks(&self) -> Vec<f64> {
        let tenths: &[u32] = match self.largest / self.smallest {
            ..4.0 => &[10, 12, 15, 20, 25, 30, 40, 50, 60, 80],
            ..40.0 => &[10, 15, 20, 30, 50, 70],
            _ => &[10, 20, 50],
        };
        // Divided last, so that a size under one prints as the short decimal that it is.
        let sizes = (0..12).flat_map(|decade| {
            tenths.iter().map(move |&tenths| f64::from(tenths) * 10f64.powi(decade) / 1000.0)
        });
        sizes.filter(|size| (self.smallest..=self.largest).contains(size)).collect()
    }

    fn draw(&self, title: &str, raw: f64) -> Vec<String> {
        let (centre, middle) = ((LEFT + RIGHT) / 2.0, (TOP + BOTTOM) / 2.0);
        let mut parts = vec![
            format!(r#"<text x="{LEFT}" y="28" font-size="15" font-weight="bold">{title}</text>"#),
            format!(
                r#"<text x="{centre}" y="{}" text-anchor="middle">encoding speed, MB/s (logarithmic)</text>"#,
                BOTTOM + 38.0
            ),
            format!(
                r#"<text transform="translate(18 {middle}) rotate(-90)" text-anchor="middle">bytes per message (logarithmic)</text>"#
            ),
        ];
        for speed in (self.slowest..=self.fastest).map(|decade| 10f64.powi(decade)) {
            let x = self.x(speed);
            parts.push(format!(r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#ddd"/>"##));
            parts.push(format!(
                r#"<text x="{x:.1}" y="{}" text-anchor="middle">{speed}</text>"#,
                BOTTOM + 18.0
            ));
        }
        for bytes in self.size_ticks() {
            let y = self.y(bytes);
            parts.push(format!(r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##));
            parts.push(format!(
                r#"<text x="{}" y="{:.1}" text-anchor="end">{bytes}</text>"#,
                LEFT - 8.0,
                y + 4.0
            ));
        }
        let y = self.y(raw);
        parts.push(format!(
            r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#555" stroke-dasharray="4"/>"##
        ));
        parts.push(format!(
            r##"<text x="{}" y="{:.1}" fill="#555">raw</text>"##,
            LEFT + 4.0,
            y + LINE_HEIGHT
        ));
        parts
    }

    /// `rows` go up the plot, so a label that would cover an earlier one moves up too.
    fn draw_points(&self, rows: &[&Row]) -> Vec<String> {
        let mut taken: Vec<(f64, f64, f64)> = Vec::new();
        let point = |row: &&Row| {
            let (x, y) = (self.x(row.encode_speed), self.y(row.bytes_per_message));
            let (left, right) = (x - 4.0, x + 8.0 + CHARACTER_WIDTH * row.name.len() as f64);
            let mut label_y = y;
            while taken.iter().any(|&(start, end, at)| {
                start < right && left < end && (at - label_y).abs() < LINE_HEIGHT
            }) {
                label_y -= 1.0;
            }
            taken.push((left, right, label_y));
            let colour = if row.is_ours { OURS } else { PEER };
            format!(
                r#"<g fill="{colour}"><circle cx="{x:.1}" cy="{y:.1}" r="3.5"/><path d="M{x:.1} {y:.1}L{:.1} {label_y:.1}" stroke="{colour}"/><text x="{:.1}" y="{:.1}">{}</text></g>"#,
                x + 6.0,
                x + 8.0,
                label_y + 4.0,
                row.name,
            )
        };
        rows.iter().map(point).collect()
    }
}
