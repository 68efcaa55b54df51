//! Telling one peer's work from another's.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, Weak},
};

use super::{blocking::FinishTimes, gate::Gate, memory::Bounds};
use crate::{Config, MemoryBudget, sync::lock};

/// What a server's connections may hold together, unless the user has given a budget.
const DEFAULT_SERVER_MEMORY: usize = 512 << 20;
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

/// A server's flows: one for each connection that has a call under way.
#[derive(Debug)]
pub(crate) struct Flows {
    live: Mutex<Table>,
    /// For calls whose connection is unknown. They share one connection's bound on memory.
    unknown: Arc<Flow>,
    bounds: Bounds,
}

#[derive(Debug, Default)]
struct Table {
    flows: HashMap<ConnectionId, Weak<Flow>>,
    swept_len: usize,
}

impl Flows {
    /// Each connection may hold `connection_memory`, and all together the budget in `config`.
    pub(crate) fn new(config: &Config, connection_memory: usize) -> Self {
        let default_sum = DEFAULT_SERVER_MEMORY.max(connection_memory.saturating_mul(2));
        let bounds =
            Bounds::of_server(connection_memory, config.memory_budget.clone(), default_sum);
        let memory = Some(bounds.for_another_connection());
        let unknown = Arc::new(Flow { finish_times: None, gate: None, memory });
        Self { live: Mutex::default(), unknown, bounds }
    }

    pub(crate) fn of(&self, connection: Option<ConnectionId>) -> Arc<Flow> {
        let Some(connection) = connection else { return self.unknown.clone() };
        let Table { flows, swept_len } = &mut *lock(&self.live);
        if flows.len() > 2 * *swept_len + MIN_SWEPT_LEN {
            flows.retain(|_, flow| flow.strong_count() > 0);
            *swept_len = flows.len();
        }
        let entry = flows.entry(connection).or_default();
        entry.upgrade().unwrap_or_else(|| {
            let memory = Some(self.bounds.for_another_connection());
            let flow = Arc::new(Flow { gate: Some(Arc::default()), memory, ..Flow::default() });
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
        let flows = Flows::new(&Config::default(), 1 << 20);
        let of = |n| flows.of(Some(ConnectionId::Other(n)));
        let first = of(0);
        assert!((1..10_000).all(|n| !Arc::ptr_eq(&of(n), &first)));
        assert!(Arc::ptr_eq(&of(0), &first));
        assert!(lock(&flows.live).flows.len() <= 2 * MIN_SWEPT_LEN);
    }
}
