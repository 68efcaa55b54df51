//! `--model`.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::Args;
use tightwire::{Algorithm, Config, Error, Model};

use crate::failure::usage;

/// Whether a file that starts with `prefix` is meant as a model.
pub fn is_model(prefix: &[u8]) -> bool {
    !matches!(Model::from_bytes(prefix), Err(Error::UnknownFormat { .. }))
}

pub fn is_skrot(algorithm: Algorithm) -> bool {
    matches!(algorithm, Algorithm::SkrotLzma | Algorithm::SkrotLz4)
}

/// The model of a command that compresses.
#[derive(Args)]
pub struct OneModel {
    /// Compress with this model, from `tightwire train`
    #[arg(long, value_name = "MODEL")]
    pub model: Option<PathBuf>,
}

impl OneModel {
    /// `codec` with the model. With no `codec`, the model decides, and failing that `default`.
    pub fn config(&self, codec: Option<Algorithm>, default: Algorithm) -> Result<Config> {
        let Some(path) = &self.model else { return Ok(Config::new(codec.unwrap_or(default))) };
        if let Some(codec) = codec.filter(|codec| !codec.takes_model()) {
            return Err(usage(format!("{codec} takes no model; leave out --model or --codec")));
        }
        let model = load(path, codec)?;
        Config::new(codec.unwrap_or(model.algorithm())).model(model).map_err(usage)
    }
}

/// The models of a command that decompresses.
#[derive(Args)]
pub struct Models {
    /// A model that the input may need; may be given several times
    #[arg(long, value_name = "MODEL")]
    pub model: Vec<PathBuf>,
}

impl Models {
    pub fn accept(&self, config: Config) -> Result<Config> {
        self.model
            .iter()
            .try_fold(config, |config, path| Ok(config.accept_model(load(path, None)?)))
    }
}

/// Reads one of our models, or one in Skrót's own format, which has no magic to go by.
fn load(path: &Path, codec: Option<Algorithm>) -> Result<Model> {
    let read = || -> Result<Model> {
        let mut file = Vec::new();
        File::open(path)?.take(Model::DEFAULT_MAX_LEN as u64 + 1).read_to_end(&mut file)?;
        let skrot = |algorithm| Model::from_skrot(algorithm, &file);
        Ok(match (Model::from_bytes(&file), codec) {
            (Err(Error::UnknownFormat { .. }), Some(codec)) if is_skrot(codec) => skrot(codec)?,
            (Err(error @ Error::UnknownFormat { .. }), None) => skrot(Algorithm::SkrotLzma)
                .or_else(|_| skrot(Algorithm::SkrotLz4))
                .map_err(|_| error)?,
            (ours, _) => ours?,
        })
    };
    read()
        .map_err(|error| anyhow::anyhow!("{error:#}; `tightwire train` makes models"))
        .with_context(|| format!("model {}", path.display()))
}
