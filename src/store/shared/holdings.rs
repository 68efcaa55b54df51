//! Which fetched models a client lists in its requests.
//!
//! A request is made before its server has said which model it prefers, so a client lists those that
//! the same server has lately asked for. Each costs bytes in every request, so a model drops off the
//! list soon after another has replaced it. A replica that still uses it then asks for it again.

use super::{Held, SharedModels};
use crate::{fields::CodingName, runtime::ByServer};

const MAX_LISTED: usize = 8;
/// How many more requests list a model once a server has asked for another.
const REQUESTS_AFTER_REPLACEMENT: u16 = 256;

#[derive(Debug)]
pub(crate) struct Holdings {
    models: SharedModels,
    /// The latest first.
    wanted: ByServer<Vec<Wanted>>,
}

#[derive(Debug)]
struct Wanted {
    name: CodingName,
    requests_left: u16,
}

impl Holdings {
    pub(crate) fn new(models: SharedModels) -> Self {
        Self { models, wanted: ByServer::default() }
    }

    /// The models to list in the next request to `server`.
    pub(crate) fn for_request(&self, server: &str) -> Vec<Held> {
        let names = self.wanted.with(server, |wanted| {
            wanted.iter_mut().skip(1).for_each(|replaced| replaced.requests_left -= 1);
            wanted.retain(|wanted| wanted.requests_left > 0);
            Vec::from_iter(wanted.iter().map(|wanted| wanted.name))
        });
        names.into_iter().flatten().filter_map(|name| self.models.hold(name)).collect()
    }

    /// Notes that `server` prefers the model in `name`, and fetches that if need be.
    pub(crate) fn note_preference(&self, server: &str, name: CodingName) {
        let latest = || Wanted { name, requests_left: REQUESTS_AFTER_REPLACEMENT };
        let put_first = |wanted: &mut Vec<Wanted>| {
            wanted.retain(|wanted| wanted.name != name);
            wanted.truncate(MAX_LISTED - 1);
            wanted.insert(0, latest());
        };
        self.wanted.update(server, put_first, || vec![latest()]);
        self.models.hold(name);
    }
}
