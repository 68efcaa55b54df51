//! Which messages must be neither compressed nor recorded.

use http::{Extensions, Uri};
use tonic::codec::SingleMessageCompressionOverride as Override;

use crate::{runtime::Secrets, secret::NoCompression};

/// Whether a whole request or response is marked, by us or by tonic's `disable_compression`.
pub(super) fn is_marked(extensions: &Extensions) -> bool {
    extensions.get::<NoCompression>().is_some() || extensions.get() == Some(&Override::Disable)
}

/// The user's rules, for the messages of one call.
#[derive(Clone)]
pub(super) struct CallSecrets(Option<(Secrets, Uri)>);

impl CallSecrets {
    pub(super) fn new(secrets: &Secrets, uri: &Uri) -> Self {
        Self((!secrets.is_empty()).then(|| (secrets.clone(), uri.clone())))
    }

    pub(super) fn contains(&self, message: &[u8]) -> bool {
        self.0.as_ref().is_some_and(|(secrets, uri)| secrets.contains(method(uri), message))
    }
}

/// `/SERVICE/METHOD`, without what a channel's origin may put before it.
pub(super) fn method(uri: &Uri) -> &str {
    let path = uri.path();
    path.rmatch_indices('/').nth(1).map_or(path, |(start, _)| &path[start..])
}

/// `path` without its last part, the name of the method.
pub(super) fn service(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(service, _method)| service)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_on_the_path_hides_no_secret() {
        let mut secrets = Secrets::default();
        secrets.add(|method, _| method == "/a.A/Get");
        let is_secret = |uri| CallSecrets::new(&secrets, &Uri::from_static(uri)).contains(b"");
        assert!(is_secret("/a.A/Get") && is_secret("http://host/api/v1/a.A/Get"));
        assert!(!is_secret("/a.A/Put") && !is_secret("/"));
    }
}
