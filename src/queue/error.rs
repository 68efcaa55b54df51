//! A message that could not be opened.

use std::{fmt, io, sync::Arc};

use crate::{Error, ModelTag};

/// A message that could not be opened, exactly as it arrived. Nothing has been acknowledged.
#[non_exhaustive]
pub struct UnpackError<M> {
    /// The message, to retry, acknowledge or set aside.
    pub message: M,
    /// What went wrong.
    pub cause: Cause,
}

/// Why a message could not be opened.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The message is damaged, is over a limit, or is in a codec that this consumer lacks or does
    /// not accept. Trying again with this consumer will not help.
    #[error(transparent)]
    Undecodable(Error),

    /// The message's model could not be fetched. A later try may succeed.
    #[error("model {model} is not available: {reason}")]
    ModelUnavailable {
        /// The model that the message names.
        model: ModelTag,
        /// Why the fetch failed. Its kind is `NotFound` if the store answered, and does not have
        /// the model.
        reason: Arc<io::Error>,
    },
}

impl<M> UnpackError<M> {
    /// Whether the same message may open later.
    ///
    /// This is also true of a message in which the name of the model is damaged, which will never
    /// open. So limit the retries.
    pub fn is_retryable(&self) -> bool {
        matches!(self.cause, Cause::ModelUnavailable { .. })
    }
}

impl<M> fmt::Debug for UnpackError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnpackError").field("cause", &self.cause).finish_non_exhaustive()
    }
}

impl<M> fmt::Display for UnpackError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot open a message: {}", self.cause)
    }
}

impl<M> std::error::Error for UnpackError<M> {}
