//! Formats that are not read here, so that they can be refused by name.

use std::fmt;

use file_format::FileFormat;

/// A compressed file, an archive or a table, as its signature has it.
#[derive(Debug)]
pub struct Foreign {
    format: FileFormat,
    /// A command that writes its contents to standard output.
    opener: Option<&'static str>,
    /// Whether so much of a header is there that no message would start that way.
    is_unmistakable: bool,
}

impl Foreign {
    /// Some signatures are so short that messages may start with them, so refuse a file that can
    /// be read as messages only if the result [`is_certain`](Self::is_certain).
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
        // The crate goes by as few as two bytes for some formats.
        let is_unmistakable = match format {
            Bzip2 => bytes.get(4..10) == Some(b"1AY&SY"),
            UnixArchiver => bytes.starts_with(b"!<arch>\n"),
            Cpio => bytes.starts_with(b"07070100"),
            Lzip | UnixCompress | Zip | Cabinet => false,
            ApacheParquet | ApacheArrowColumnar | PcapNextGenerationDump => false,
            _ => true,
        };
        Some(Self { format, opener, is_unmistakable })
    }

    /// Whether the file called `name` cannot be messages that start with the signature by chance.
    pub fn is_certain(&self, name: &str) -> bool {
        let is_usual = |extension: &str| extension.eq_ignore_ascii_case(self.format.extension());
        self.is_unmistakable || name.split('.').skip(1).any(is_usual)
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
