//! Training on a producer's own traffic, once for all its replicas.
//!
//! A [`Watch`](watch::Watch) sees each message and decides when there is an errand to run: a look
//! at the models that other replicas have published, or a round that may train one. The [`Coach`]
//! runs errands in the background. Replicas meet only in two notes in the store: the group's
//! roster of models, and a claim on the turn to train.

mod audition;
mod claim;
mod coach;
mod looks;
mod notes;
mod round;
mod settings;
mod trainer;
mod watch;

pub use self::settings::Training;
pub(super) use self::{coach::Coach, trainer::Trainer};
