//! Cutting each file into messages, or refusing to guess.

use anyhow::{Result, anyhow, bail, ensure};

use super::{
    Format, Messages, Reading,
    account::Account,
    files::{File, Gathered},
    json::{self, Document},
    lengths::{self, Chain},
    page::Page,
    text,
};
use crate::framing::Framing;

/// With this many files, a short one is taken for one message unless it is plainly several.
const MANY_FILES: usize = 20;
const MAX_SHORT_LEN: usize = 64 << 10;
/// Each message takes memory, however short. There may be this many, or one for each byte read.
const MAX_MESSAGES: usize = 4_000_000;
const LINE_SUFFIXES: [&str; 6] = ["csv", "jsonl", "log", "ndjson", "nmea", "tsv"];

/// How one file is to be cut.
enum Cut<'a> {
    Lines(Page<'a>),
    Records(Framing),
    Json(Document<'a>),
    /// It is one message, less what an editor adds.
    Tidied,
    Whole,
}

pub struct Splitter<'a> {
    reading: Reading,
    has_many_files: bool,
    /// Whether to believe a chain of short lengths through a file that could be one message.
    has_short_lengths: bool,
    max_messages: usize,
    messages: Messages,
    account: &'a mut Account,
}

impl<'a> Splitter<'a> {
    pub fn new(reading: Reading, gathered: &Gathered, account: &'a mut Account) -> Self {
        let has_many_files = gathered.files.len() >= MANY_FILES;
        let short = gathered.files.iter().filter(|file| may_be_one(file, has_many_files));
        Self {
            reading,
            has_many_files,
            has_short_lengths: reading.format == Format::Auto
                && lengths::are_the_rule(short.map(|file| &file.bytes[..])),
            max_messages: MAX_MESSAGES.max(gathered.bytes_read),
            messages: Vec::new(),
            account,
        }
    }

    pub fn into_messages(self) -> Messages {
        self.messages
    }

    pub fn split(&mut self, file: &File) -> Result<()> {
        let framing = self.guess_lengths(file);
        let decoded = if framing.is_none() { self.decode(file)? } else { None };
        let file = decoded.as_ref().unwrap_or(file);
        let (bytes, earlier) = (&file.bytes[..], self.messages.len());
        let way = match framing.map_or_else(|| self.choose(file), |it| Ok(Cut::Records(it)))? {
            Cut::Lines(page) => {
                self.extend(text::lines(bytes).map(Vec::from))?;
                page.describe().to_owned()
            }
            Cut::Records(framing) => {
                let mut rest = bytes;
                self.extend(framing.records(&mut rest).map(Vec::from))?;
                // The last one need not be terminated.
                self.extend(Some(rest.to_vec()).filter(|rest| !rest.is_empty()))?;
                format!("{} records", framing.name())
            }
            Cut::Json(document) => {
                format!("{document}, {}", self.add_json(document.records())?)
            }
            Cut::Tidied if json::is_record(text::without_mark(bytes)) => {
                let indent = self.add_json([&text::tidy(bytes)[..]].into_iter())?;
                match text::without_mark(bytes).trim_ascii_start() {
                    [b'[', ..] => format!(
                        "whole JSON arrays (for their elements, pass --format json), {indent}"
                    ),
                    _ => format!("JSON records, {indent}"),
                }
            }
            Cut::Tidied => {
                self.extend(Some(text::tidy(bytes)).filter(|message| !message.is_empty()))?;
                match text::is_clean_lines(bytes) {
                    true => "whole files (for their lines, pass --format lines)".to_owned(),
                    false => "whole files".to_owned(),
                }
            }
            Cut::Whole => {
                self.extend([bytes.to_vec()])?;
                "whole files".to_owned()
            }
        };
        self.account.add_file(way, self.messages.len() - earlier);
        Ok(())
    }

    /// The kind of length that stands before each record, if the format is left to be guessed.
    fn guess_lengths(&self, file: &File) -> Option<Framing> {
        if self.reading.format != Format::Auto {
            return None;
        }
        let chain = lengths::whole(&file.bytes)?;
        let is_believed = !may_be_one(file, self.has_many_files)
            || (chain.count >= 2 && (chain.is_certain() || self.has_short_lengths));
        is_believed.then_some(chain.framing)
    }

    /// `file` in UTF-8, if it is in another encoding and is not to be taken byte for byte.
    fn decode(&mut self, file: &File) -> Result<Option<File>> {
        let (Format::Auto | Format::Json | Format::Framed(Framing::Lines)) = self.reading.format
        else {
            return Ok(None);
        };
        let Some((encoding, text)) = text::decode(&file.bytes)? else { return Ok(None) };
        self.account.add_wrapper(encoding);
        Ok(Some(File { name: file.name.clone(), bytes: text.into(), is_member: file.is_member }))
    }

    fn choose<'f>(&self, file: &'f File) -> Result<Cut<'f>> {
        let bytes = &file.bytes[..];
        match self.reading.format {
            Format::Auto => match may_be_one(file, self.has_many_files) {
                true if self.has_many_files => guess_among_many(file),
                may_be_one => guess(bytes, may_be_one),
            },
            Format::Whole => Ok(Cut::Whole),
            Format::Json => {
                text::refuse_wide(bytes, true)?;
                Document::parse(text::without_mark(bytes)).map(Cut::Json)
            }
            Format::Framed(Framing::Lines) => Ok(Cut::Lines(Page::of(&[]))),
            Format::Framed(Framing::Nul) => Ok(Cut::Records(Framing::Nul)),
            Format::Framed(framing) => {
                Chain::follow(framing, bytes).check_whole().map(|()| Cut::Records(framing))
            }
        }
    }

    /// Says what became of their indentation.
    fn add_json<'r>(&mut self, records: impl Iterator<Item = &'r [u8]>) -> Result<&'static str> {
        let (keep_indent, mut was_indented) = (self.reading.keep_indent, false);
        self.extend(records.map(|record| {
            let is_indented = json::is_indented(record);
            was_indented |= is_indented;
            match is_indented && !keep_indent {
                true => json::compact(record),
                false => json::outdent(record).into_owned(),
            }
        }))?;
        Ok(match (was_indented, keep_indent) {
            (false, _) => "as written",
            (true, true) => "indented as written",
            (true, false) => "made compact (if they are sent indented, pass --keep-indent)",
        })
    }

    fn extend(&mut self, messages: impl IntoIterator<Item = Vec<u8>>) -> Result<()> {
        let max = self.max_messages;
        self.messages.extend(messages.into_iter().take(max + 1 - self.messages.len()));
        ensure!(
            self.messages.len() <= max,
            "there are over {max} messages; a few thousand are enough"
        );
        Ok(())
    }
}

fn may_be_one(file: &File, is_among_many: bool) -> bool {
    file.bytes.len() <= MAX_SHORT_LEN && (file.is_member || is_among_many)
}

/// For a file that should hold many messages. One that `may_be_one` is never refused for its shape.
fn guess(bytes: &[u8], may_be_one: bool) -> Result<Cut<'_>> {
    text::refuse_wide(bytes, !may_be_one)?;
    if text::is_ended_by_zeros(bytes) {
        return Ok(Cut::Records(Framing::Nul));
    }
    // Through regular JSON on one line, any two letters lead on as a length would.
    if !may_be_one
        && let Some(chain) = lengths::broken(bytes)
        && Document::parse(text::without_mark(bytes)).is_err()
    {
        chain.check_whole()?;
    }
    let guessed = match text::is_textual(bytes) {
        true => guess_text(text::without_mark(bytes)),
        false => Err(anyhow!(
            "this is binary, and no known kind of length divides it into records; name one with \
             --format, or put each message in a file and pass --format whole"
        )),
    };
    guessed.or_else(|error| if may_be_one { Ok(Cut::Tidied) } else { Err(error) })
}

fn guess_text(text: &[u8]) -> Result<Cut<'_>> {
    const OR_LINES: &str = "or pass --format lines if each line is a message";
    let page = Page::of(text);
    if page.is_json_lines() {
        return Ok(Cut::Lines(page));
    }
    // Before JSON, since protobuf text has lone braces too.
    if let Some(language) = page.spread_records() {
        bail!(
            "this is {language}, whose records span lines; put each in a file of its own, {OR_LINES}"
        );
    }
    let is_one_line = text::lines(text).nth(1).is_none();
    let is_meant_as_json = page.has_json_fragments()
        || (is_one_line && matches!(text.trim_ascii_start(), [b'[', b'{', ..] | [b'{', b'"', ..]));
    if json::opens(text) || is_meant_as_json {
        match Document::parse(text) {
            Ok(document) => return Ok(Cut::Json(document)),
            Err(error) if is_meant_as_json => bail!("{error}; mend it, {OR_LINES}"),
            Err(_) => {}
        }
    }
    Ok(Cut::Lines(page))
}

/// For a short file among many, which is one message unless it is plainly several.
fn guess_among_many(file: &File) -> Result<Cut<'_>> {
    let bytes = &file.bytes[..];
    text::refuse_wide(bytes, false)?;
    // As in `access.log.3.gz`.
    let name = file.name.rsplit(['/', '\\', ' ']).next().unwrap_or_default().to_ascii_lowercase();
    let is_added = |suffix: &&str| {
        matches!(*suffix, "br" | "gz" | "tw" | "zst") || !suffix.contains(char::is_alphabetic)
    };
    let suffix = name.split('.').skip(1).filter(|suffix| !is_added(suffix)).last();
    let is_named_as_lines = suffix.is_some_and(|suffix| LINE_SUFFIXES.contains(&suffix));
    Ok(match text::is_textual(bytes).then(|| guess_text(text::without_mark(bytes))) {
        Some(Ok(Cut::Lines(page)))
            if page.is_json_lines()
                || page.is_regular()
                || is_named_as_lines
                || !file.is_member =>
        {
            Cut::Lines(page)
        }
        Some(Ok(Cut::Json(document))) if document.is_several() => Cut::Json(document),
        _ => Cut::Tidied,
    })
}

/// Whether input that starts with `prefix` is plainly something other than lines.
pub fn is_not_lines(prefix: &[u8]) -> bool {
    let page = Page::of(prefix);
    lengths::whole(prefix).or_else(|| lengths::broken(prefix)).is_some()
        || (prefix.len() >= 256 && !text::is_textual(prefix))
        || page.has_json_fragments()
}
