//! The algorithms' own formats, which have no container.

use crate::{
    Algorithm, Config, Result,
    algorithm::{Mode, ReadStream, WriteStream},
};

pub(crate) fn raw_writer(config: &Config) -> Result<Box<dyn WriteStream>> {
    let writer =
        config.algorithm().spec().raw_writer(&config.params(Mode::Stream), config.budget())?;
    writer.ok_or(config.algorithm().unsupported("a raw format"))
}

pub(crate) fn raw_reader(algorithm: Algorithm, config: &Config) -> Result<Box<dyn ReadStream>> {
    config.check_accepts(algorithm)?;
    let reader = algorithm.spec().raw_reader(&config.params(Mode::Stream), config.budget())?;
    reader.ok_or(algorithm.unsupported("a raw format"))
}
