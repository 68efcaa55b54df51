//! Memory for the tables of a call that stays open, which is granted at once or not at all.
//!
//! Such tables are kept for as long as the peer likes, so a call that waited for them might wait
//! for ever. One that gets none goes on without.

use super::{Flow, reservation::Reservation};
use crate::budget::Purpose;

/// One direction's tables, counted against its connection's bound and its server's until this is
/// dropped.
#[derive(Default)]
pub(crate) struct CallTables {
    _reservations: Vec<Reservation>,
}

impl CallTables {
    /// `None` if a bound on `flow` has no room for `bytes`.
    pub(crate) fn try_reserve(flow: &Flow, bytes: usize) -> Option<Self> {
        let budgets = flow.memory.iter().flat_map(|bounds| bounds.budgets_for_call_tables());
        let reservations = budgets.map(|budget| {
            // Messages do wait for memory, so a quarter of each bound is left to them.
            let kept_free = budget.ledger().capacity / 4;
            Reservation::try_new(budget, Purpose::Tables, bytes, kept_free)
        });
        Some(Self { _reservations: reservations.collect::<Option<_>>()? })
    }
}
