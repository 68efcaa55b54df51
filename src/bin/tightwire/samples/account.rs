//! How the input was read, in a phrase.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, HashMap},
};

/// Arrays under many different names would otherwise make it endless.
const MAX_WAYS: usize = 4;

#[derive(Default)]
pub struct Account {
    /// For each way of splitting a file: the first such file's number, and the messages in all.
    ways: HashMap<String, (usize, usize)>,
    files: usize,
    wrappers: BTreeSet<String>,
    skipped: usize,
}

impl Account {
    pub fn add_file(&mut self, way: String, messages: usize) {
        self.files += 1;
        if messages > 0 {
            self.ways.entry(way).or_insert((self.files, 0)).1 += messages;
        }
    }

    pub fn add_wrapper(&mut self, name: impl ToString) {
        self.wrappers.insert(name.to_string());
    }

    pub fn skip(&mut self) {
        self.skipped += 1;
    }

    pub fn summary(self, messages: usize) -> String {
        let mut phrase = counted(messages, "message");
        if self.files > 1 {
            phrase += &format!(" from {} files", self.files);
        }
        if !self.wrappers.is_empty() {
            phrase += &format!(" (in {})", Vec::from_iter(self.wrappers).join(", "));
        }
        let mut ways = Vec::from_iter(self.ways);
        ways.sort_by_key(|&(_, (first_file, messages))| (Reverse(messages), first_file));
        if let [(way, _)] = &ways[..] {
            phrase += &format!(" as {way}");
        } else if !ways.is_empty() {
            let more = (ways.len() > MAX_WAYS).then(|| "and more".to_owned());
            let ways = ways.iter().map(|(way, (_, messages))| format!("{messages} as {way}"));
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
