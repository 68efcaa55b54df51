//! The findings, as tables or JSON.

use indicatif::BinaryBytes;
use serde_json::{Value, json};

use super::coders::Setting;

pub const SETTINGS: [(Setting, &str); 2] =
    [(Setting::Stream, "On a stream"), (Setting::Alone, "Each message alone")];

pub struct Row {
    pub name: String,
    pub setting: Setting,
    pub is_ours: bool,
    pub config: String,
    pub bytes_per_message: f64,
    /// In MB of messages a second.
    pub encode_speed: f64,
    pub decode_speed: f64,
    pub memory: usize,
}

impl Row {
    fn rust(&self, batch: usize) -> String {
        match (self.setting, self.config.as_str()) {
            // A `Codec` would flush it after each message.
            (Setting::Stream, config) if batch > 1 && !self.is_ours => {
                format!("tightwire::io::Duplex::new(socket, {config})")
            }
            (Setting::Stream, "Algorithm::Predict" | "Algorithm::Quick" | "Algorithm::Shape") => {
                format!("Framed::new(socket, Codec::{}())", self.name)
            }
            (Setting::Stream, config) => format!("Framed::new(socket, Codec::new({config}))"),
            (Setting::Alone, config) => format!("Packer::new({config})"),
        }
    }

    fn needs_model(&self) -> bool {
        self.config.contains("Model")
    }
}

/// What a piece of advice is after.
#[derive(Clone, Copy)]
enum Goal {
    /// The fewest bytes, among codecs that encode at least as fast as zstd-3.
    Speed,
    Size,
}

const GOALS: [(Goal, &str); 2] = [
    (Goal::Speed, "To encode at least as fast as zstd-3"),
    (Goal::Size, "To send the fewest bytes"),
];

/// How the figures came about.
pub struct Method {
    /// How the input was read.
    pub account: String,
    pub trained_on: usize,
    /// Messages for each flush of a stream.
    pub batch: usize,
}

pub struct Report {
    method: Method,
    measured_on: usize,
    pub raw_bytes_per_message: f64,
    /// The smallest first.
    rows: Vec<Row>,
}

impl Report {
    pub fn new(method: Method, measured: &[Vec<u8>], mut rows: Vec<Row>) -> Self {
        rows.sort_by(|a, b| a.bytes_per_message.total_cmp(&b.bytes_per_message));
        let raw_bytes_per_message =
            measured.iter().map(Vec::len).sum::<usize>() as f64 / measured.len() as f64;
        Self { method, measured_on: measured.len(), raw_bytes_per_message, rows }
    }

    pub fn rows(&self, setting: Setting) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(move |row| row.setting == setting)
    }

    /// zstd-3 as one would use it: with a dictionary only where each message goes alone.
    fn zstd(&self, setting: Setting) -> Option<&Row> {
        let named = |name| self.rows(setting).find(|row| row.name == name);
        named("zstd-3 + dictionary").filter(|_| setting == Setting::Alone).or(named("zstd-3"))
    }

    /// Whether `row` is `shape` doing what `predict` does, as on text. More peers read `predict`.
    fn only_ties(&self, row: &Row) -> bool {
        let Some(rest) = row.name.strip_prefix("shape") else { return false };
        let mut twins =
            self.rows(row.setting).filter(|other| other.name.strip_prefix("predict") == Some(rest));
        twins.any(|twin| row.bytes_per_message > 0.97 * twin.bytes_per_message)
    }

    /// The smallest that meets `goal`, unless one that needs no model is within a tenth of it.
    fn best(&self, setting: Setting, goal: Goal) -> Option<&Row> {
        let min_speed = match goal {
            Goal::Speed => self.zstd(setting)?.encode_speed,
            Goal::Size => 0.0,
        };
        let rows = || {
            self.rows(setting).filter(|row| row.encode_speed >= min_speed && !self.only_ties(row))
        };
        let smallest = rows().next()?;
        let max_bytes = (smallest.bytes_per_message * 1.1).min(self.raw_bytes_per_message);
        let mut close = rows().take_while(|row| row.bytes_per_message < max_bytes);
        close.find(|row| !row.needs_model()).or(Some(smallest))
    }

    pub fn tables(&self) -> String {
        let Self { method, measured_on, raw_bytes_per_message: raw, .. } = self;
        let Method { account, trained_on, batch } = method;
        let mut lines = vec![
            format!("Read {account}."),
            format!(
                "Trained on {trained_on} messages; measured and verified on {measured_on} others, of {raw:.1} bytes on average."
            ),
            "Our codecs' bytes include framing and checks; those of peers (*) include none.".into(),
            match batch {
                1 => "A stream is flushed after each message; for a busier sender, try --batch 10."
                    .into(),
                _ => format!(
                    "A stream is flushed every {batch} messages, which peers take as one, with separators."
                ),
            },
            "Memory is an encoder's and a decoder's together, without a shared model.".into(),
        ];
        for (setting, title) in SETTINGS {
            lines.push(format!(
                "\n{title:<24}{:>10}{:>8}{:>13}{:>13}{:>13}",
                "bytes/msg", "of raw", "encode MB/s", "decode MB/s", "memory"
            ));
            lines.extend(self.rows(setting).map(|row| {
                format!(
                    "{:<24}{:>10.1}{:>7.0}%{:>13.1}{:>13.1}{:>13}",
                    format!("{}{}", row.name, if row.is_ours { "" } else { " *" }),
                    row.bytes_per_message,
                    100.0 * row.bytes_per_message / raw,
                    row.encode_speed,
                    row.decode_speed,
                    BinaryBytes(row.memory as u64).to_string(),
                )
            }));
        }
        for (goal, heading) in GOALS {
            lines.push(format!("\n{heading}"));
            for (setting, title) in SETTINGS {
                lines.extend(self.best(setting, goal).map(|best| self.advice(title, goal, best)));
            }
        }
        lines.join("\n") + "\n"
    }

    fn advice(&self, title: &str, goal: Goal, best: &Row) -> String {
        if best.bytes_per_message >= self.raw_bytes_per_message {
            let verdict = match goal {
                Goal::Speed => "nothing so fast makes these messages smaller",
                Goal::Size => "nothing makes these messages smaller; send them as they are",
            };
            return format!("  {title}, {verdict}.");
        }
        let training =
            if best.needs_model() { " (make the model with `tightwire train`)" } else { "" };
        format!("  {title}, choose {}{training}:\n    {}", best.name, best.rust(self.method.batch))
    }

    pub fn json(&self) -> String {
        let section = |setting| {
            let row = |row: &Row| {
                json!({
                    "codec": row.name,
                    "ours": row.is_ours,
                    "bytes_per_message": row.bytes_per_message,
                    "encode_mb_per_s": row.encode_speed,
                    "decode_mb_per_s": row.decode_speed,
                    "memory_bytes": row.memory,
                })
            };
            let best = |goal| {
                let best = self.best(setting, goal)?;
                Some(json!({ "codec": best.name, "rust": best.rust(self.method.batch) }))
            };
            json!({
                "results": self.rows(setting).map(row).collect::<Value>(),
                "best": best(Goal::Size),
                "best_at_zstd_speed": best(Goal::Speed),
            })
        };
        let report = json!({
            "read": self.method.account,
            "batch": self.method.batch,
            "trained_on": self.method.trained_on,
            "measured_on": self.measured_on,
            "raw_bytes_per_message": self.raw_bytes_per_message,
            "stream": section(Setting::Stream),
            "alone": section(Setting::Alone),
        });
        format!("{report:#}\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The advice for speed and for size, from each codec's name, bytes and encoding speed.
    fn advice(setting: Setting, codecs: &[(&str, f64, f64)]) -> [String; 2] {
        let row = |&(name, bytes_per_message, encode_speed): &(&str, f64, f64)| Row {
            name: name.into(),
            setting,
            is_ours: true,
            config: if name.contains('+') { "Model" } else { "" }.into(),
            bytes_per_message,
            encode_speed,
            decode_speed: 1.0,
            memory: 0,
        };
        let method = Method { account: String::new(), trained_on: 1, batch: 1 };
        let report = Report::new(method, &[vec![0; 100]], codecs.iter().map(row).collect());
        GOALS.map(|(goal, _)| report.best(setting, goal).unwrap().name.clone())
    }

    #[test]
    fn advice_for_speed_is_the_smallest_that_keeps_up_with_zstd() {
        let with_quick_at = |speed| {
            [
                ("predict + model", 19.0, 20.0),
                ("predict", 20.0, 20.0),
                ("quick", 24.0, speed),
                ("zstd-3 + dictionary", 48.0, 40.0),
                ("zstd-3", 50.0, 50.0),
            ]
        };
        assert_eq!(advice(Setting::Stream, &with_quick_at(50.0)), ["quick", "predict"]);
        assert_eq!(advice(Setting::Stream, &with_quick_at(45.0)), ["zstd-3", "predict"]);
        assert_eq!(advice(Setting::Alone, &with_quick_at(45.0)), ["quick", "predict"]);
    }

    #[test]
    fn shape_is_advised_where_it_clearly_beats_predict() {
        let with_shape_at =
            |bytes| [("predict", 20.0, 20.0), ("shape", bytes, 20.0), ("zstd-3", 50.0, 50.0)];
        assert_eq!(advice(Setting::Stream, &with_shape_at(19.9))[1], "predict");
        assert_eq!(advice(Setting::Stream, &with_shape_at(19.0))[1], "shape");
    }
}
