//! Writes each target's seeds into its corpus.

use std::{
    fs,
    io::{self, Write},
    path::Path,
};

fn main() -> io::Result<()> {
    for target in tightwire_fuzz::TARGETS {
        write(target.name, (target.seeds)())?;
    }
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("../data/golden");
    let notes = fs::read_dir(golden.join("notes"))?.map(|entry| fs::read(entry?.path()));
    write("notes", notes.collect::<io::Result<_>>()?)?;
    write("samples", sample_files()?)
}

fn write(target: &str, seeds: Vec<Vec<u8>>) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder)?;
    let mut seeds = seeds.into_iter().enumerate();
    seeds.try_for_each(|(index, seed)| fs::write(folder.join(format!("seed-{index}")), seed))
}

/// A few kinds of file, each plain and in archives.
fn sample_files() -> io::Result<Vec<Vec<u8>>> {
    let records: [&[u8]; 7] = [
        b"{\"a\": [1, \"\\u00e9\"]}\r\n",
        b"{\n  \"items\": [\n    {\"a\": 1},\n    {\"a\": 2}\n  ]\n}\n",
        b"<event>\n<id>1</id>\n</event>\n",
        b"\x03\0\0\0\x08\x96\x01",
        b"\0\0\0\0\x03\x08\x96\x01",
        b"\x03\x08\x96\x01",
        b"5:hello,",
    ];
    let mut files = Vec::new();
    for plain in records.map(|record| record.repeat(9)) {
        let (mut tar, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_gnu());
        header.set_size(plain.len() as u64);
        tar.append_data(&mut header, "in/1", &plain[..])?;
        let mut zip = zip::ZipWriter::new(io::Cursor::new(Vec::new()));
        zip.start_file("in/1", zip::write::SimpleFileOptions::default())?;
        zip.write_all(&plain)?;
        files.extend([plain, tar.into_inner()?, zip.finish()?.into_inner()]);
    }
    Ok(files)
}
