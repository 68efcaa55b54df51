//! The user's rules for which messages must be neither compressed nor sampled.

use std::{fmt, sync::Arc};

type Rule = dyn Fn(&str, &[u8]) -> bool + Send + Sync;

/// Every rule that `store_if` has been given. A rule sees a message and its key, such as a gRPC
/// method or a topic.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Option<Arc<Rule>>);

impl Secrets {
    /// A later rule never makes an earlier one's secrets public.
    pub(crate) fn add(&mut self, rule: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static) {
        let earlier = std::mem::take(self);
        self.0 = Some(Arc::new(move |key, message| {
            rule(key, message) || earlier.contains(key, message)
        }));
    }

    #[inline]
    pub(crate) fn contains(&self, key: &str, message: &[u8]) -> bool {
        self.0.as_ref().is_some_and(|rule| rule(key, message))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secrets").finish_non_exhaustive()
    }
}
