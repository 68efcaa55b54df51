//! A file or standard input, read ahead on a thread so that a pause can be noticed.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
    sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    time::Duration,
};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::{
    interrupt,
    output::{Output, named},
};

const CHUNK_LEN: usize = 128 << 10;
/// Enough to recognise any format.
pub const PREFIX_LEN: usize = 16;
const CHUNKS_AHEAD: usize = 4;
/// Silence for this long counts as a pause.
const PATIENCE: Duration = Duration::from_millis(10);
/// After an interrupt: enough for all that has been read ahead, and for a full pipe.
const LAST_CHUNKS: usize = CHUNKS_AHEAD + 8;
/// Work that ends sooner shows no progress bar.
const BAR_DELAY: Duration = Duration::from_millis(500);

pub enum Event {
    Data(Vec<u8>),
    /// Nothing is coming for now, so whatever is held back should go out.
    Pause,
}

enum Piece {
    Chunk(io::Result<Vec<u8>>),
    End,
    /// Only wakes the reader.
    Interrupt,
}

pub struct Input {
    name: String,
    is_file: bool,
    prefix: Vec<u8>,
    /// Left unread until the first event is asked for, so that a signal that comes before
    /// [`end_on_interrupt`](Self::end_on_interrupt) finds no bytes taken.
    unread: Option<Box<dyn Read + Send>>,
    pieces: Receiver<Piece>,
    sender: SyncSender<Piece>,
    paused: bool,
    has_ended: bool,
    /// How many may still be read once an interrupt has come, if one is to end the input.
    last_chunks: Option<usize>,
    bar: ProgressBar,
    bar_allowed: bool,
}

impl Input {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = named(path) else {
            return Self::new("standard input".into(), io::stdin(), None);
        };
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
        let len = file
            .metadata()
            .ok()
            .filter(|metadata| metadata.is_file())
            .map(|metadata| metadata.len());
        Self::new(name, file, len)
    }

    fn new(name: String, source: impl Read + Send + 'static, len: Option<u64>) -> Result<Self> {
        let (sender, pieces) = mpsc::sync_channel(CHUNKS_AHEAD);
        let template = match len {
            Some(_) => "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}",
            None => "{spinner} {bytes} {bytes_per_sec}",
        };
        let bar = ProgressBar::with_draw_target(len, ProgressDrawTarget::hidden())
            .with_style(ProgressStyle::with_template(template)?)
            .with_finish(ProgressFinish::AndClear);
        Ok(Self {
            name,
            is_file: len.is_some(),
            prefix: Vec::new(),
            unread: Some(Box::new(source)),
            pieces,
            sender,
            paused: false,
            has_ended: false,
            last_chunks: None,
            bar,
            bar_allowed: false,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The first bytes that have been read, up to [`PREFIX_LEN`].
    pub fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// Shows a bar during long work, if `allowed` and standard error is a terminal.
    pub fn show_progress(&mut self, allowed: bool) {
        self.bar_allowed = allowed;
    }

    /// Makes SIGHUP, SIGINT and SIGTERM end the input, after what has already arrived. The caller
    /// then ends `output` as usual, and `main` dies of the signal.
    ///
    /// A named file that is made from another is left out, since it appears whole or not at all.
    pub fn end_on_interrupt(&mut self, output: &Output) -> Result<()> {
        if self.is_file && output.is_staged() {
            return Ok(());
        }
        self.last_chunks = Some(LAST_CHUNKS);
        let sender = self.sender.clone();
        // If the channel is full, nobody is waiting on it.
        Ok(interrupt::stop_gracefully(move || drop(sender.try_send(Piece::Interrupt)))?)
    }

    /// The next event, or `None` at the end.
    pub fn next(&mut self) -> Result<Option<Event>> {
        if self.has_ended {
            return Ok(None);
        }
        if let Some(source) = self.unread.take() {
            let sender = self.sender.clone();
            std::thread::Builder::new().spawn(move || read_ahead(source, &sender))?;
        }
        let is_stopping = self.last_chunks.is_some() && interrupt::has_come();
        let received = match std::mem::take(&mut self.paused) && !is_stopping {
            true => self.pieces.recv().map_err(RecvTimeoutError::from),
            false => self.pieces.recv_timeout(if is_stopping { 10 * PATIENCE } else { PATIENCE }),
        };
        match received {
            Ok(Piece::Chunk(chunk)) => {
                let chunk = chunk.with_context(|| format!("cannot read {}", self.name))?;
                self.advance_bar(chunk.len());
                self.prefix.extend(chunk.iter().take(PREFIX_LEN - self.prefix.len()));
                if is_stopping {
                    self.last_chunks = self.last_chunks.and_then(|left| left.checked_sub(1));
                    self.has_ended = self.last_chunks.is_none();
                }
                Ok(Some(Event::Data(chunk)))
            }
            Ok(Piece::Interrupt) => Ok(Some(Event::Pause)),
            Err(RecvTimeoutError::Timeout) if !is_stopping => {
                self.paused = true;
                Ok(Some(Event::Pause))
            }
            Ok(Piece::End) | Err(_) => {
                self.has_ended = true;
                Ok(None)
            }
        }
    }

    /// Appends to `buffer` until it holds at least `len` bytes, and says whether it got there.
    pub fn fill(&mut self, buffer: &mut Vec<u8>, len: usize) -> Result<bool> {
        while buffer.len() < len {
            match self.next()? {
                Some(Event::Data(chunk)) => buffer.extend_from_slice(&chunk),
                Some(Event::Pause) => {}
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    pub fn read_to_end(&mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.fill(&mut bytes, usize::MAX)?;
        Ok(bytes)
    }

    fn advance_bar(&mut self, len: usize) {
        self.bar.inc(len as u64);
        if self.bar_allowed && self.bar.elapsed() > BAR_DELAY {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.bar_allowed = false;
        }
    }
}

fn read_ahead(mut source: impl Read, pieces: &SyncSender<Piece>) {
    let mut buffer = vec![0; CHUNK_LEN];
    loop {
        let piece = match source.read(&mut buffer) {
            Ok(0) => Piece::End,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => Piece::Chunk(read.map(|len| buffer[..len].to_vec())),
        };
        let is_last = !matches!(piece, Piece::Chunk(Ok(_)));
        if pieces.send(piece).is_err() || is_last {
            return;
        }
    }
}
