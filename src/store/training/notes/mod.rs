//! The text of the two notes in which replicas meet. Other releases read and write it too.

pub(crate) mod claim;
pub(crate) mod model_list;
