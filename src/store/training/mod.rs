//! Training on a sender's own traffic, once for all its replicas.
//!
//! A *group* is the messages that share a model, across replicas. Its [`Trainer`] shows each message
//! to a [`Monitor`](monitor::Monitor), and runs in the background the two tasks that the monitor asks
//! for: a *store check*, which tries the models that other replicas have published, and a *round*,
//! which may train a new one. Replicas meet only in two notes in the store: the group's list of
//! models, and a claim on the turn to train. One [`Coordinator`] makes all groups' calls to the store.

mod checks;
mod claim;
mod coordinator;
mod monitor;
mod notes;
mod round;
mod settings;
mod trainer;
mod trial;

pub use self::settings::Training;
pub(crate) use self::{coordinator::Coordinator, trainer::Trainer};
