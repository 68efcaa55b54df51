//! Which messages must be neither compressed nor recorded.

use std::{fmt, sync::Arc};

use http::{Extensions, Uri};
use tonic::codec::SingleMessageCompressionOverride as Override;

use crate::secret::NoCompression;

/// Whether a whole request or response is marked, by us or by tonic's `disable_compression`.
pub(super) fn is_marked(extensions: &Extensions) -> bool {
    extensions.get::<NoCompression>().is_some() || extensions.get() == Some(&Override::Disable)
}

type Test = dyn Fn(&str, &[u8]) -> bool + Send + Sync;

/// The user's tests of single messages.
#[derive(Clone, Default)]
pub(super) struct Secrets(Option<Arc<Test>>);

impl Secrets {
    /// A later test never makes an earlier one's secrets public.
    pub(super) fn or(self, test: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(move |method, message| {
            test(method, message) || self.0.as_ref().is_some_and(|test| test(method, message))
        })))
    }

    pub(super) fn of_call(&self, uri: &Uri) -> CallSecrets {
        CallSecrets(self.0.clone().map(|test| (test, uri.clone())))
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secrets").finish_non_exhaustive()
    }
}

#[derive(Clone)]
pub(super) struct CallSecrets(Option<(Arc<Test>, Uri)>);

impl CallSecrets {
    pub(super) fn contains(&self, message: &[u8]) -> bool {
        self.0.as_ref().is_some_and(|(test, uri)| test(method(uri), message))
    }
}

/// `/SERVICE/METHOD`, without what a channel's origin may put before it.
fn method(uri: &Uri) -> &str {
    let path = uri.path();
    path.rmatch_indices('/').nth(1).map_or(path, |(start, _)| &path[start..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_on_the_path_hides_no_secret() {
        let secrets = Secrets::default().or(|method, _| method == "/a.A/Get");
        let is_secret = |uri| secrets.of_call(&Uri::from_static(uri)).contains(b"");
        assert!(is_secret("/a.A/Get") && is_secret("http://host/api/v1/a.A/Get"));
        assert!(!is_secret("/a.A/Put") && !is_secret("/"));
    }
}
