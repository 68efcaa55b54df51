//! Models from a store, for the layers of gRPC and HTTP.
//!
//! A [`Sender`] trains on what its layer sends, as a queue's producer does. Unlike a queue's
//! consumer, the peer of a call cannot wait for a model. So a sender uses one only after the peer
//! has said that it holds it, and until then names it in the field [`PREFER`], which makes the peer
//! fetch it in the background.
//!
//! [`PREFER`]: crate::fields::PREFER

mod confirmations;
mod listing;
mod receiver;
mod sender;

use std::{fmt, sync::Arc};

pub(crate) use self::{
    confirmations::RequestModels,
    listing::ResponseModels,
    receiver::Fetched,
    sender::{Current, Modelled, Sampler, Sender},
};
use self::{receiver::Receiver, sender::Groups};
use super::{Coordinator, ModelStore, Store, Training};
use crate::runtime::Secrets;

type Grouping = Arc<dyn Fn(&str) -> &str + Send + Sync>;

/// Gives gRPC and HTTP layers models that nobody has to train or ship. Make one for the process,
/// and pass it to the `shared_models` method of each layer, on servers and on their clients.
///
/// A layer adopts a model that other replicas have put in the store, if one suits what the layer
/// sends. If none does, now or after the traffic has changed, one replica trains a model and the
/// others adopt it. Peers fetch the model from the store too, so no model is ever sent to a peer.
///
/// No call waits for the store, or fails because of it. While either side lacks a model, calls are
/// compressed without it. The work runs in background tasks and on tokio's blocking pool, and the
/// runtime must have its timers enabled.
///
/// **A model holds many of its samples word for word**, so whoever can read the store can read
/// those messages. What `store_if` or `NoCompression` marks as secret is never sampled; leave out
/// more with [`skip_if`](Self::skip_if).
///
/// ```
/// use tightwire::store::{FolderStore, SharedModels, Training};
///
/// let models = SharedModels::new(FolderStore::new("/srv/models"), Training::new())
///     .skip_if(|method, _| method.starts_with("/shop.Accounts/"));
/// ```
#[derive(Clone)]
#[must_use]
pub struct SharedModels {
    groups: Arc<Groups>,
    receiver: Arc<Receiver>,
    grouping: Option<Grouping>,
    skipped: Secrets,
}

impl SharedModels {
    /// Models in `store`, trained as `training` says. The store must allow reading, writing and
    /// listing. Clones share their models.
    pub fn new(store: impl ModelStore, training: Training) -> Self {
        let store = Store::new(store);
        let coordinator = Coordinator::new(store.clone(), training.answering_drift_soon());
        Self {
            groups: Arc::new(Groups::new(coordinator)),
            receiver: Arc::new(Receiver::new(store)),
            grouping: None,
            skipped: Secrets::default(),
        }
    }

    /// Never samples a message for which `is_secret(key, message)` is true, where `key` is a gRPC
    /// method like `/shop.Orders/Place`, or an HTTP path. The message is still compressed. Calling
    /// this again adds another rule.
    ///
    /// A layer samples only what it sends, so give the rule to servers and to clients.
    pub fn skip_if(
        mut self,
        is_secret: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.skipped.add(is_secret);
        self
    }

    /// Trains a model for each name that `group` returns for a gRPC method or an HTTP path. Beyond
    /// 64 names, any further names share one model. Requests and responses always have separate
    /// models. Give servers and their clients the same function.
    ///
    /// By default the name is a gRPC method's service, and is empty for HTTP. So where several HTTP
    /// services share a store, keep each apart with `|_| "orders"` or the like.
    pub fn model_per(self, group: impl Fn(&str) -> &str + Send + Sync + 'static) -> Self {
        Self { grouping: Some(Arc::new(group)), ..self }
    }

    /// The name of the group of a gRPC method or an HTTP path, if the user has chosen groups.
    fn group_of<'a>(&self, key: &'a str) -> Option<&'a str> {
        self.grouping.as_ref().map(|group| group(key))
    }
}

impl fmt::Debug for SharedModels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedModels").finish_non_exhaustive()
    }
}
