//! Making a reader wait until there is room for what its input asks for.

use std::{
    fmt,
    sync::{Arc, OnceLock},
    task::{Context, Poll, ready},
};

use super::{ConnectionId, Flow, Meter, reservation::Reservation};
use crate::{MemoryBudget, budget::Purpose};

/// The memory that each byte from a peer pays for. The default bounds count only what a call holds
/// beyond that, so ordinary data, which shrinks less than this, never waits for them.
pub(crate) const PAID_PER_WIRE_BYTE: usize = 16;
/// The tables that a connection may hold uncounted: enough for the defaults of every codec.
pub(crate) const TABLES_ALLOWANCE: usize = 4 << 20;
/// The decoded bytes that a connection may hold uncounted.
pub(crate) const OUTPUT_ALLOWANCE: usize = 1 << 20;
/// The tables that each of a connection's calls may hold uncounted, such as gzip's window.
const CALL_TABLES_ALLOWANCE: usize = 64 << 10;
/// What a server's connections may hold together, unless the user has given a budget.
const DEFAULT_SERVER_MEMORY: usize = 512 << 20;

/// What a reader may come to hold in its next step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Need {
    pub(crate) tables: usize,
    pub(crate) output: usize,
    /// The input that has arrived for it.
    pub(crate) wire_len: usize,
}

/// The memory of a connection whose calls are read side by side.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ConnectionLimits {
    /// The bound on its calls together.
    pub(crate) bound: usize,
    /// What they may hold however full the server's budget is.
    pub(crate) allowance: usize,
}

/// The bounds on a server whose connections each carry many calls.
#[derive(Debug)]
pub(super) struct ServerBounds {
    budget: MemoryBudget,
    /// Whether the budget is the user's, which also counts what wire bytes have paid for.
    is_strict: bool,
    limits: ConnectionLimits,
}

impl ServerBounds {
    pub(super) fn new(budget: Option<MemoryBudget>, limits: ConnectionLimits) -> Self {
        let default_len = DEFAULT_SERVER_MEMORY.max(limits.bound.saturating_mul(2));
        let is_strict = budget.is_some();
        Self { budget: budget.unwrap_or_else(|| MemoryBudget::new(default_len)), is_strict, limits }
    }

    /// New bounds for the calls on `connection`, or for all those whose connection is unknown.
    pub(super) fn for_calls(&self, connection: Option<ConnectionId>) -> Bounds {
        let (limits, is_strict, are_mixed) = (self.limits, self.is_strict, connection.is_none());
        let calls = Calls { limits, budgets: OnceLock::new(), is_strict, are_mixed };
        Bounds { server: self.budget.clone(), calls: Some(calls) }
    }
}

/// The bounds on one connection's memory.
#[derive(Debug)]
pub(super) struct Bounds {
    server: MemoryBudget,
    /// `None` if one reader has the connection to itself.
    calls: Option<Calls>,
}

#[derive(Debug)]
struct Calls {
    limits: ConnectionLimits,
    /// The bound and the allowance. Few connections ever need them.
    budgets: OnceLock<[MemoryBudget; 2]>,
    is_strict: bool,
    /// Whether the calls are of many connections that cannot be told apart.
    are_mixed: bool,
}

impl Calls {
    fn budgets(&self) -> [MemoryBudget; 2] {
        let new = || [self.limits.bound, self.limits.allowance].map(MemoryBudget::new);
        self.budgets.get_or_init(new).clone()
    }
}

/// What a [`Need`] takes from each of a claim's reservations.
#[derive(Clone, Copy, Default, PartialEq)]
struct Shares {
    first: usize,
    server: usize,
}

impl Bounds {
    pub(super) fn of_reader(server: MemoryBudget) -> Self {
        Self { server, calls: None }
    }

    /// The connection's bound, unless it stands for many connections, and the server's.
    pub(super) fn budgets_for_call_tables(&self) -> impl Iterator<Item = MemoryBudget> {
        let own = self.calls.as_ref().filter(|calls| !calls.are_mixed).map(Calls::budgets);
        own.map(|[bound, _allowance]| bound).into_iter().chain([self.server.clone()])
    }

    #[inline]
    fn shares(&self, Need { tables, output, wire_len }: Need) -> Shares {
        let Some(calls) = &self.calls else {
            return Shares {
                first: tables.saturating_sub(TABLES_ALLOWANCE),
                server: output.saturating_sub(OUTPUT_ALLOWANCE),
            };
        };
        let beyond = |allowance| tables.saturating_sub(allowance).saturating_add(output);
        let paid = wire_len.saturating_mul(PAID_PER_WIRE_BYTE);
        let all = beyond(CALL_TABLES_ALLOWANCE);
        // The ordinary tables of all a server's clients would not fit in one connection's bound.
        let own = if calls.are_mixed { beyond(TABLES_ALLOWANCE) } else { all };
        let server = if calls.is_strict { all } else { all.saturating_sub(paid) };
        Shares { first: own.saturating_sub(paid), server }
    }

    #[cold]
    fn reservations(&self) -> Box<Reservations> {
        let for_messages = |budget| Reservation::new(budget, Purpose::Message);
        let (first, allowance) = match &self.calls {
            Some(calls) => {
                let [bound, allowance] = calls.budgets().map(for_messages);
                (bound, Some(allowance))
            }
            None => (Reservation::new(self.server.clone(), Purpose::Tables), None),
        };
        Box::new(Reservations { first, allowance, server: for_messages(self.server.clone()) })
    }
}

struct Reservations {
    /// A call's share of its connection's bound, or the tables of a reader that is no call.
    first: Reservation,
    /// It stands in for `server` while it has room.
    allowance: Option<Reservation>,
    server: Reservation,
}

impl Reservations {
    /// What is left of `bytes` for the server's budget.
    fn after_allowance(&mut self, bytes: usize) -> usize {
        let Some(allowance) = &mut self.allowance else { return bytes };
        if allowance.try_resize(bytes) {
            return 0;
        }
        allowance.try_resize(0);
        bytes
    }

    fn poll_resize(&mut self, cx: &mut Context<'_>, shares: Shares) -> Poll<()> {
        // Those that hold the first may be waiting for this overdraft, so its holder waits for none.
        if !self.server.has_overdraft() {
            ready!(self.first.poll_resize(cx, shares.first));
        }
        let server = self.after_allowance(shares.server);
        ready!(self.server.poll_resize(cx, server));
        if self.server.has_overdraft() {
            self.first.try_resize(shares.first);
            return Poll::Ready(());
        }
        self.first.poll_resize(cx, shares.first)
    }
}

/// The memory that one reader has been granted. Dropping it lets others go on.
#[derive(Default)]
pub(crate) struct Claim {
    /// `None` if nothing bounds the reader.
    flow: Option<Arc<Flow>>,
    held: Option<Box<Reservations>>,
}

impl Claim {
    pub(crate) fn new(flow: Option<&Arc<Flow>>) -> Self {
        Self { flow: flow.filter(|flow| flow.memory.is_some()).cloned(), held: None }
    }

    #[inline]
    pub(crate) fn is_bounded(&self) -> bool {
        self.flow.is_some()
    }

    pub(super) fn is_held(&self) -> bool {
        self.held.is_some()
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.held.as_ref().is_some_and(|held| held.first.is_waiting() || held.server.is_waiting())
    }

    /// Ready once the reader may hold what it will `need`.
    #[inline]
    pub(crate) fn poll_resize(
        &mut self,
        cx: &mut Context<'_>,
        meter: &Meter,
        need: Need,
    ) -> Poll<()> {
        let Some((held, shares)) = self.reservations_for(need) else { return Poll::Ready(()) };
        let polled = held.poll_resize(cx, shares);
        if polled.is_pending() {
            meter.waits_for_memory(need.tables.saturating_add(need.output));
        }
        polled
    }

    /// Gives back what is beyond `need`.
    #[inline]
    pub(crate) fn shrink(&mut self, need: Need) {
        if self.is_held()
            && let Some((held, shares)) = self.reservations_for(need)
        {
            held.first.try_resize(shares.first);
            let server = held.after_allowance(shares.server);
            held.server.try_resize(server);
        }
    }

    /// `None`, with all given back, if nothing of `need` is counted.
    #[inline]
    fn reservations_for(&mut self, need: Need) -> Option<(&mut Reservations, Shares)> {
        let bounds = self.flow.as_ref()?.memory.as_ref()?;
        let shares = bounds.shares(need);
        if shares == Shares::default() {
            self.held = None;
            return None;
        }
        Some((self.held.get_or_insert_with(|| bounds.reservations()), shares))
    }
}

impl fmt::Debug for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claim").finish_non_exhaustive()
    }
}
