//! The settings of the calls that also speak permessage-deflate.

use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use super::DeflateOptions;
use crate::{Algorithm, Config, algorithm::AlgorithmSet};

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub(super) config: Config,
    pub(super) deflate: DeflateOptions,
    /// `None` leaves the library's defaults, with room for the longest message of `config`.
    pub(super) library: Option<WebSocketConfig>,
}

impl Settings {
    pub(super) fn new(config: Config) -> Self {
        Self { config, ..Self::default() }
    }

    pub(super) fn accepts_deflate(&self) -> bool {
        self.accepted().contains_deflate()
    }

    fn accepted(&self) -> AlgorithmSet {
        let universal = Algorithm::ALL.iter().filter(|other| other.spec().traits().is_universal);
        let usual = universal.copied().chain([self.config.algorithm()]);
        self.config.accepted_algorithms.unwrap_or(AlgorithmSet::from_iter(usual).with_deflate())
    }

    /// The longest message to receive. The library's limit holds for what a message decodes to, as
    /// it would if the message came plain.
    pub(super) fn max_received(&self) -> usize {
        let limit = self.library.and_then(|library| library.max_message_size);
        self.config.max_message.min(limit.unwrap_or(usize::MAX))
    }

    pub(super) fn for_socket(&self) -> Config {
        let mut config = self.config.clone();
        config.accepted_algorithms = Some(self.accepted());
        config
    }

    pub(super) fn for_library(&self) -> WebSocketConfig {
        // Deflate's fixed codes take nine bits for some bytes.
        let longest = Some(self.max_received() + self.max_received() / 8 + 1024);
        let mut library = self.library.unwrap_or(WebSocketConfig::default().max_frame_size(None));
        library.max_frame_size = library.max_frame_size.into_iter().chain(longest).min();
        // The library panics unless the first of these is below the second.
        let max_buffered = library.max_write_buffer_size.max(1);
        library
            .write_buffer_size(library.write_buffer_size.min(max_buffered - 1))
            .max_write_buffer_size(max_buffered)
            .max_message_size(longest)
    }
}
