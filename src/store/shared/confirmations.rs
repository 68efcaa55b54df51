//! Which models a client may use in its requests.

use crate::{fields::CodingName, runtime::Servers};

/// For each server and model, whether all the recent answers have listed that model. An answer lists
/// only the model that its own request has used or asked for, so each is followed apart.
#[derive(Debug, Default)]
pub(crate) struct RequestModels(Servers<bool>);

impl RequestModels {
    pub(crate) fn is_confirmed(&self, server: &str, name: CodingName) -> bool {
        self.0.common_offer(&format!("{server} {name}")) == Some(true)
    }

    /// Notes the answer to a request that has used or asked for the model in `name`.
    pub(crate) fn note(&self, server: &str, name: CodingName, is_listed: bool) {
        self.0.note(&format!("{server} {name}"), &is_listed);
    }
}
