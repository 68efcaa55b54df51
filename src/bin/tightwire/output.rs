//! Standard output, or a file that appears whole or not at all.

use std::{
    fs::{self, File},
    io::{self, BufWriter, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use clap::Args;
use same_file::Handle;

use crate::{
    descriptors,
    failure::{self, usage},
    staged::Staged,
};

const BUFFER_LEN: usize = 64 << 10;
const NOT_TO_A_TERMINAL: &str = "binary data is not written to a terminal; use -o FILE or a pipe";

#[derive(Args)]
pub struct Destination {
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,

    /// Replace the output file if it exists
    #[arg(short, long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Binary,
    /// Text as far as is known; a terminal gets it up to the first sign that it is not.
    MaybeText,
}

pub struct Output {
    /// `None` for standard output.
    path: Option<PathBuf>,
    writer: BufWriter<Box<dyn Write>>,
    is_terminal: bool,
    staged: Option<Staged>,
}

impl Destination {
    pub fn open<'a>(
        &self,
        content: Content,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Output> {
        Output::open(self.output.as_deref(), self.force, content, inputs)
    }
}

impl Output {
    /// Opens `path`, which must not be one of `inputs`.
    pub fn open<'a>(
        path: Option<&Path>,
        force: bool,
        content: Content,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Self> {
        let inputs: Vec<_> = inputs.into_iter().map(PathBuf::as_path).collect();
        let standard_output = || Self::around(None, io::stdout().is_terminal(), io::stdout());
        let output = match named(path) {
            None => standard_output(),
            Some(path) if is_input(path, &inputs) => {
                return Err(usage(format!(
                    "{} is also an input; name another output",
                    path.display()
                )));
            }
            Some(path) if descriptors::is_standard_output(path) => standard_output(),
            Some(path) => Self::create(path, force, &inputs)
                .with_context(|| format!("cannot write {}", path.display()))?,
        };
        if output.is_terminal && content == Content::Binary {
            return Err(usage(NOT_TO_A_TERMINAL));
        }
        Ok(output)
    }

    fn create(path: &Path, force: bool, inputs: &[&Path]) -> Result<Self> {
        match fs::metadata(path) {
            // A device, a named pipe or a file that the shell opened is written to, not replaced.
            Ok(existing) if !existing.is_file() || descriptors::is_inherited(path) => {
                let device = File::options().write(true).append(existing.is_file()).open(path)?;
                return Ok(Self::around(Some(path), device.is_terminal(), device));
            }
            Ok(_) if !force => bail!("it exists; pass --force to replace it"),
            _ => {}
        }
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let staged = Staged::create(target, force, inputs)?;
        let output = Self::around(Some(path), false, staged.file().try_clone()?);
        Ok(Self { staged: Some(staged), ..output })
    }

    fn around(path: Option<&Path>, is_terminal: bool, sink: impl Write + 'static) -> Self {
        let writer = BufWriter::with_capacity(BUFFER_LEN, Box::new(sink) as _);
        Self { path: path.map(Path::to_owned), writer, is_terminal, staged: None }
    }

    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// Whether it is a file that appears only when it is committed.
    pub fn is_staged(&self) -> bool {
        self.staged.is_some()
    }

    /// Adds to an error in the input how many `units` were decoded before it, and where they are.
    pub fn salvage(&mut self, error: anyhow::Error, count: u64, units: &str) -> anyhow::Error {
        if error.is::<io::Error>() || error.is::<failure::Usage>() || self.flush().is_err() {
            return error;
        }
        let note = match (count, self.is_staged()) {
            (0, _) if !failure::is_damage(&error) => return error,
            (0, _) => "nothing was recovered".to_owned(),
            (_, false) => format!("the first {count} {units} were recovered and written"),
            (_, true) => format!(
                "the first {count} {units} can be recovered: use > FILE in place of -o to keep them"
            ),
        };
        error.context(failure::Postscript(note))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_terminal && bytes.contains(&0) {
            return Err(usage(NOT_TO_A_TERMINAL));
        }
        self.writer.write_all(bytes).map_err(|error| self.failure(error))
    }

    /// Writes `buffer` and empties it.
    pub fn drain(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        self.write(buffer)?;
        buffer.clear();
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(|error| self.failure(error))
    }

    /// Puts a named file in its place. Without this call, it is removed.
    pub fn commit(mut self) -> Result<()> {
        self.flush()?;
        self.staged.take().map_or(Ok(()), Staged::commit).map_err(|error| self.failure(error))
    }

    /// Only standard output may close early without complaint, so only its error keeps its kind.
    fn failure(&self, error: io::Error) -> anyhow::Error {
        match &self.path {
            Some(path) => {
                anyhow!(io::Error::other(format!("cannot write {}: {error}", path.display())))
            }
            None => anyhow!(error).context("cannot write standard output"),
        }
    }
}

/// Whether `path` is a file that is also standard input, one of `inputs`, or in one of them.
fn is_input(path: &Path, inputs: &[&Path]) -> bool {
    let Some(path) = fs::canonicalize(path).ok().filter(|path| path.is_file()) else {
        return false;
    };
    inputs.iter().flat_map(fs::canonicalize).any(|input| path.starts_with(input))
        || Handle::from_path(&path)
            .is_ok_and(|file| Handle::stdin().is_ok_and(|stdin| stdin == file))
}

/// `None` and `-` both mean the standard stream.
pub fn named(path: Option<&Path>) -> Option<&Path> {
    path.filter(|path| path.as_os_str() != "-")
}
