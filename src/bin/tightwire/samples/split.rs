//! Cutting each file into messages, or refusing to guess.

use anyhow::{Result, anyhow, bail, ensure};

use super::{
    Format, Messages, Reading,
    account::Account,
    files::{File, Gathered},
    json::{self, Document, Layout},
    lengths::{self, Chain},
    text::{self, Page},
};
use crate::framing::Framing;

/// With this many files, a short one is taken for one message unless it is plainly several.
const MANY_FILES: usize = 20;
const MAX_SHORT_LEN: usize = 64 << 10;
/// Short lengths lead through some among many short files by chance, but not this far.
const MIN_RECORDS_IN_SHORT_FILE: usize = 32;
/// Each message takes memory, however short. There may be this many, or one for each byte read.
const MAX_MESSAGES: usize = 4_000_000;
const LINE_SUFFIXES: [&str; 6] = [".csv", ".jsonl", ".log", ".ndjson", ".nmea", ".tsv"];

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
    max_messages: usize,
    messages: Messages,
    account: &'a mut Account,
}

impl<'a> Splitter<'a> {
    pub fn new(reading: Reading, gathered: &Gathered, account: &'a mut Account) -> Self {
        Self {
            reading,
            has_many_files: gathered.files.len() >= MANY_FILES,
            max_messages: MAX_MESSAGES.max(gathered.bytes_read),
            messages: Vec::new(),
            account,
        }
    }

    pub fn into_messages(self) -> Messages {
        self.messages
    }

    pub fn split(&mut self, file: &File) -> Result<()> {
        let (bytes, earlier) = (&file.bytes[..], self.messages.len());
        let way = match self.choose(file)? {
            Cut::Lines(page) => {
                self.extend(text::lines(bytes).map(Vec::from))?;
                describe_lines(&page).to_owned()
            }
            Cut::Records(framing) => {
                let mut rest = bytes;
                self.extend(framing.records(&mut rest).map(Vec::from))?;
                // The last one need not be terminated.
                self.extend(Some(rest.to_vec()).filter(|rest| !rest.is_empty()))?;
                format!("{} records", framing.name())
            }
            Cut::Json(document) => {
                let indent = self.add_json(document.records())?;
                match document.layout {
                    Layout::One | Layout::Several => format!("JSON records, {indent}"),
                    Layout::Array { path } if path.is_empty() => {
                        format!("the elements of a JSON array, {indent}")
                    }
                    Layout::Array { path } => {
                        format!("the elements of the JSON array at {path}, {indent}")
                    }
                }
            }
            Cut::Tidied if json::is_record(text::without_mark(bytes)) => {
                let indent = self.add_json([&text::tidy(bytes)[..]].into_iter())?;
                format!("JSON records, {indent}")
            }
            Cut::Tidied => {
                self.extend(Some(text::tidy(bytes)).filter(|message| !message.is_empty()))?;
                "whole files".to_owned()
            }
            Cut::Whole => {
                self.extend([bytes.to_vec()])?;
                "whole files".to_owned()
            }
        };
        self.account.add_file(way, self.messages.len() - earlier);
        Ok(())
    }

    fn choose<'f>(&self, file: &'f File) -> Result<Cut<'f>> {
        let bytes = &file.bytes[..];
        match self.reading.format {
            Format::Auto if self.has_many_files && bytes.len() <= MAX_SHORT_LEN => {
                guess_short(file)
            }
            Format::Auto => guess(bytes, file.is_member),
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

fn describe_lines(page: &Page<'_>) -> &'static str {
    if page.is_encoded() {
        "lines of hex or base64 (if they are sent as binary, decode them first)"
    } else if page.has_broken_rows() {
        "lines (some end inside quotes, so a row that spans lines counts as several)"
    } else {
        "lines"
    }
}

/// For a file that should hold many messages. One that `may_be_whole` is never refused for its shape.
fn guess(bytes: &[u8], may_be_whole: bool) -> Result<Cut<'_>> {
    if let Some(chain) = lengths::whole(bytes) {
        return Ok(Cut::Records(chain.framing));
    }
    text::refuse_wide(bytes, !may_be_whole)?;
    if text::is_ended_by_zeros(bytes) {
        return Ok(Cut::Records(Framing::Nul));
    }
    let is_short = may_be_whole && bytes.len() <= MAX_SHORT_LEN;
    lengths::broken(bytes).filter(|_| !is_short).map_or(Ok(()), |chain| chain.check_whole())?;
    let guessed = match text::is_textual(bytes) {
        true => guess_text(text::without_mark(bytes)),
        false => Err(anyhow!(
            "this is binary, and no known kind of length divides it into records; name one with \
             --format, or put each message in a file and pass --format whole"
        )),
    };
    guessed.or_else(|error| if is_short { Ok(Cut::Tidied) } else { Err(error) })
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
fn guess_short(file: &File) -> Result<Cut<'_>> {
    let bytes = &file.bytes[..];
    let is_enough = |chain: &Chain<'_>| {
        chain.count >= if chain.is_sure() { 2 } else { MIN_RECORDS_IN_SHORT_FILE }
    };
    if let Some(chain) = lengths::whole(bytes).filter(is_enough) {
        return Ok(Cut::Records(chain.framing));
    }
    text::refuse_wide(bytes, false)?;
    let name = file.name.strip_suffix(".gz").unwrap_or(&file.name);
    let is_named_as_lines = LINE_SUFFIXES.iter().any(|suffix| name.ends_with(suffix));
    Ok(match text::is_textual(bytes).then(|| guess_text(text::without_mark(bytes))) {
        Some(Ok(Cut::Lines(page)))
            if page.is_json_lines() || is_named_as_lines || !file.is_member =>
        {
            Cut::Lines(page)
        }
        Some(Ok(Cut::Json(document))) if document.layout == Layout::Several => Cut::Json(document),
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
