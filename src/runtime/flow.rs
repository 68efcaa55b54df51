//! Telling one peer's work from another's.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, OnceLock, Weak},
};

use super::{
    ConnectionLimits,
    blocking::FinishTimes,
    gate::Gate,
    memory::{Bounds, ServerBounds},
};
use crate::{Config, MemoryBudget, sync::lock};

/// The table of flows is swept when it has grown to twice its live entries and this many.
const MIN_SWEPT_LEN: usize = 64;

/// The work of one peer, which takes turns with that of others as one flow in fair queuing does: a
/// socket, a queue's consumer, or all the calls on one HTTP/2 connection.
#[derive(Debug)]
pub(crate) struct Flow {
    /// `None` if it stands for many connections that cannot be told apart.
    finish_times: Option<FinishTimes>,
    /// For a connection whose calls are separate tasks.
    pub(super) gate: Option<Arc<Gate>>,
    pub(super) memory: Option<Bounds>,
}

impl Default for Flow {
    fn default() -> Self {
        Self { finish_times: Some(FinishTimes::default()), gate: None, memory: None }
    }
}

impl Flow {
    /// The flow of a reader that has its connection to itself, if anything bounds its memory.
    pub(crate) fn of_reader(config: &Config) -> Option<Arc<Self>> {
        let budget = config.memory_budget.clone().or_else(MemoryBudget::of_address_space)?;
        let memory = Some(Bounds::of_reader(budget));
        Some(Arc::new(Self { memory, ..Self::default() }))
    }

    pub(super) fn finish_times(&self) -> Option<&FinishTimes> {
        self.finish_times.as_ref()
    }
}

/// Which connection a call has come on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ConnectionId {
    Tcp {
        local: Option<SocketAddr>,
        remote: SocketAddr,
    },
    /// The address in memory of something that the connection's calls share.
    Other(usize),
}

/// A server's flows: one for each connection that has a call under way. The default ones take
/// turns, and have no bound on their memory.
#[derive(Debug, Default)]
pub(crate) struct Flows {
    live: Mutex<Table>,
    /// For calls whose connection is unknown. They share one connection's bound on memory.
    unknown: OnceLock<Arc<Flow>>,
    memory: Option<ServerBounds>,
}

#[derive(Debug, Default)]
struct Table {
    flows: HashMap<ConnectionId, Weak<Flow>>,
    swept_len: usize,
}

impl Flows {
    /// Each connection may hold what `limits` say, and all together the budget in `config`.
    pub(crate) fn bounded(config: &Config, limits: ConnectionLimits) -> Self {
        let memory = Some(ServerBounds::new(config.memory_budget.clone(), limits));
        Self { memory, ..Self::default() }
    }

    pub(crate) fn of(&self, connection: Option<ConnectionId>) -> Arc<Flow> {
        let memory = || Some(self.memory.as_ref()?.for_calls(connection));
        let Some(connection) = connection else {
            let new = || Arc::new(Flow { finish_times: None, gate: None, memory: memory() });
            return self.unknown.get_or_init(new).clone();
        };
        let Table { flows, swept_len } = &mut *lock(&self.live);
        if flows.len() > 2 * *swept_len + MIN_SWEPT_LEN {
            flows.retain(|_, flow| flow.strong_count() > 0);
            *swept_len = flows.len();
        }
        let entry = flows.entry(connection).or_default();
        entry.upgrade().unwrap_or_else(|| {
            let (gate, memory) = (Some(Arc::default()), memory());
            let flow = Arc::new(Flow { gate, memory, ..Flow::default() });
            *entry = Arc::downgrade(&flow);
            flow
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_keeps_its_flow_and_closed_ones_are_forgotten() {
        let flows = Flows::default();
        let of = |n| flows.of(Some(ConnectionId::Other(n)));
        let first = of(0);
        assert!((1..10_000).all(|n| !Arc::ptr_eq(&of(n), &first)));
        assert!(Arc::ptr_eq(&of(0), &first));
        assert!(lock(&flows.live).flows.len() <= 2 * MIN_SWEPT_LEN);
    }
}
