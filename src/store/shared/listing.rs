//! Which fetched models a client lists in its requests, for the responses to use.
//!
//! A request is made before its server has said which model it prefers, so a client lists those that
//! the same server has lately used or asked for. Each costs bytes in every request, so a model drops
//! off the list soon after another has replaced it. A replica that still has it then asks again.

use super::{Fetched, SharedModels};
use crate::{fields::CodingName, runtime::ByServer};

const MAX_LISTED: usize = 8;
/// How many more requests list a model once a response has named another.
const REQUESTS_AFTER_REPLACEMENT: u16 = 256;

#[derive(Debug)]
pub(crate) struct ResponseModels {
    models: SharedModels,
    /// For each server and group, the latest first.
    wanted: ByServer<Vec<Wanted>>,
}

#[derive(Debug)]
struct Wanted {
    name: CodingName,
    requests_left: u16,
}

impl ResponseModels {
    pub(crate) fn new(models: SharedModels) -> Self {
        Self { models, wanted: ByServer::default() }
    }

    /// What to call `server` in the other methods, for a request to the method or path `key`. A
    /// server is likely to have the same groups as its client, and a model for each.
    pub(crate) fn source(&self, server: &str, key: &str) -> String {
        format!("{server} {}", self.models.group_of(key).unwrap_or_default())
    }

    /// The models to list in the next request to `source`.
    pub(crate) fn for_request(&self, source: &str) -> Vec<Fetched> {
        let names = self.wanted.with(source, |wanted| {
            wanted.iter_mut().skip(1).for_each(|replaced| replaced.requests_left -= 1);
            wanted.retain(|wanted| wanted.requests_left > 0);
            Vec::from_iter(wanted.iter().map(|wanted| wanted.name))
        });
        names.into_iter().flatten().filter_map(|name| self.models.get_or_fetch(name)).collect()
    }

    /// Notes that a response from `source` has used or asked for the model in `name`, and fetches
    /// that if need be.
    pub(crate) fn note(&self, source: &str, name: CodingName) {
        let name = name.without_state();
        let latest = || Wanted { name, requests_left: REQUESTS_AFTER_REPLACEMENT };
        let put_first = |wanted: &mut Vec<Wanted>| {
            wanted.retain(|wanted| wanted.name != name);
            wanted.truncate(MAX_LISTED - 1);
            wanted.insert(0, latest());
        };
        self.wanted.update(source, put_first, || vec![latest()]);
        self.models.get_or_fetch(name);
    }
}
