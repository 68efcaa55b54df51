//! Formats that are not read here, so that they can be refused by name.

use std::fmt;

use file_format::FileFormat;

/// A compressed file, an archive or a table, as its signature has it.
#[derive(Debug)]
pub struct Foreign {
    format: FileFormat,
    /// A command that writes its contents to standard output.
    opener: Option<&'static str>,
}

impl Foreign {
    /// For input that could not be read. Some signatures are so short that messages may start with
    /// them, so this alone is no reason to refuse a file.
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        use FileFormat::*;
        let format = FileFormat::from_bytes(bytes);
        let opener = match format {
            Xz | LempelZivMarkovChainAlgorithm => Some("xz -dc"),
            Bzip2 => Some("bzip2 -dc"),
            Lzip => Some("lzip -dc"),
            Lzop => Some("lzop -dc"),
            Lz4 => Some("lz4 -dc"),
            Snappy => Some("snzip -dc"),
            UnixCompress => Some("gzip -dc"),
            Zip => Some("unzip -p"),
            SevenZip | RoshalArchive | Cabinet | UnixArchiver | DebianPackage | Cpio => None,
            ApacheParquet | ApacheArrowColumnar | ApacheAvro | Sqlite3 => None,
            CompoundFileBinary | PcapDump | PcapNextGenerationDump => None,
            _ => return None,
        };
        Some(Self { format, opener })
    }

    /// Whether the file called `name` cannot be messages that start with the signature by chance.
    /// The signatures listed here are too short to tell, so the file's extension must agree.
    pub fn is_certain(&self, name: &str) -> bool {
        use FileFormat::*;
        match self.format {
            Bzip2
            | LempelZivMarkovChainAlgorithm
            | Lzip
            | UnixCompress
            | Zip
            | Cabinet
            | UnixArchiver
            | Cpio
            | ApacheParquet
            | ApacheArrowColumnar
            | PcapNextGenerationDump => {
                name.split('.').skip(1).any(|it| it.eq_ignore_ascii_case(self.format.extension()))
            }
            _ => true,
        }
    }
}

/// What it is, and what to do about it.
impl fmt::Display for Foreign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "this is {} data, which this command does not read; ", self.format.name())?;
        match self.opener {
            Some(opener) => write!(f, "open it with `{opener} FILE`"),
            None => write!(f, "extract its contents first"),
        }
    }
}
