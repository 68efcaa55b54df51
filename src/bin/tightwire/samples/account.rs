//! How the input was read, in a phrase.

use std::collections::BTreeSet;

/// Arrays under many different names would otherwise make it endless.
const MAX_WAYS: usize = 4;

#[derive(Default)]
pub struct Account {
    /// Each way of splitting a file, and the messages that came of it.
    ways: Vec<(String, usize)>,
    files: usize,
    wrappers: BTreeSet<String>,
    skipped: usize,
}

impl Account {
    pub fn add_file(&mut self, way: String, messages: usize) {
        self.files += 1;
        match self.ways.iter_mut().find(|known| known.0 == way) {
            Some(known) => known.1 += messages,
            None if messages > 0 => self.ways.push((way, messages)),
            None => {}
        }
    }

    pub fn add_wrapper(&mut self, name: impl ToString) {
        self.wrappers.insert(name.to_string());
    }

    pub fn skip(&mut self) {
        self.skipped += 1;
    }

    pub fn summary(mut self, messages: usize) -> String {
        let mut phrase = counted(messages, "message");
        if self.files > 1 {
            phrase += &format!(" from {} files", self.files);
        }
        if !self.wrappers.is_empty() {
            phrase += &format!(" (in {})", Vec::from_iter(self.wrappers).join(", "));
        }
        self.ways.sort_by_key(|way| std::cmp::Reverse(way.1));
        if let [(way, _)] = &self.ways[..] {
            phrase += &format!(" as {way}");
        } else if !self.ways.is_empty() {
            let ways = self.ways.iter().map(|(way, messages)| format!("{messages} as {way}"));
            let more = (self.ways.len() > MAX_WAYS).then(|| "and more".to_owned());
            phrase += &format!(": {}", Vec::from_iter(ways.take(MAX_WAYS).chain(more)).join("; "));
        }
        if self.skipped > 0 {
            phrase += &format!("; skipped {}", counted(self.skipped, "hidden or special file"));
        }
        phrase
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
