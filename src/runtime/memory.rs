//! Making a reader wait until there is room for what its input asks for.

use std::{
    fmt,
    sync::OnceLock,
    task::{Context, Poll, ready},
};

use crate::{MemoryBudget, budget::Reservation};

/// The memory that each byte from a peer pays for. The default bounds count only what a call holds
/// beyond that, so ordinary data, which shrinks less than this, never waits for them.
pub(crate) const PAID_PER_WIRE_BYTE: usize = 16;
/// The tables that a reader may hold uncounted: enough for the defaults of every codec but `bwt`.
pub(super) const TABLES_ALLOWANCE: usize = 4 << 20;
/// What a connection may hold however full its server's budget is.
const CONNECTION_ALLOWANCE: usize = 1 << 20;

/// The bounds on one connection's memory.
#[derive(Debug)]
pub(super) struct Bounds {
    /// The bound on the connection's calls together, if it can have several.
    connection_len: Option<usize>,
    /// That bound, and the connection's allowance. Few connections ever need them.
    connection: OnceLock<[MemoryBudget; 2]>,
    server: MemoryBudget,
    /// Whether `server` is the user's, which also counts what wire bytes have paid for.
    is_strict: bool,
}

impl Bounds {
    pub(super) fn of_reader(server: MemoryBudget) -> Self {
        Self { connection_len: None, connection: OnceLock::new(), server, is_strict: true }
    }

    pub(super) fn of_server(
        connection_len: usize,
        budget: Option<MemoryBudget>,
        default_sum: usize,
    ) -> Self {
        Self {
            connection_len: Some(connection_len),
            is_strict: budget.is_some(),
            ..Self::of_reader(budget.unwrap_or_else(|| MemoryBudget::new(default_sum)))
        }
    }

    pub(super) fn for_another_connection(&self) -> Self {
        Self { connection: OnceLock::new(), server: self.server.clone(), ..*self }
    }
}

/// The memory that one reader has been granted. Dropping it lets others go on.
#[derive(Default)]
pub(crate) struct Claim(Option<Box<Reservations>>);

struct Reservations {
    connection: Reservation,
    allowance: Reservation,
    server: Reservation,
}

impl Claim {
    pub(super) fn is_held(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.0.as_ref().is_some_and(|held| held.connection.is_waiting() || held.server.is_waiting())
    }

    /// What has been granted, for a reader that will ask for no more.
    pub(super) fn without_waiting(mut self) -> Self {
        if let Some(held) = &mut self.0 {
            held.connection.stop_waiting();
            held.server.stop_waiting();
        }
        self
    }

    /// Ready once the reader may hold `bytes`, having received `wire_len`.
    pub(super) fn poll_resize(
        &mut self,
        cx: &mut Context<'_>,
        bounds: &Bounds,
        bytes: usize,
        wire_len: usize,
    ) -> Poll<()> {
        let unpaid = bytes.saturating_sub(wire_len.saturating_mul(PAID_PER_WIRE_BYTE));
        let counted = if bounds.is_strict { bytes } else { unpaid };
        if counted == 0 {
            self.0 = None;
            return Poll::Ready(());
        }
        let Reservations { connection, allowance, server } =
            &mut **self.0.get_or_insert_with(|| {
                let lens = [bounds.connection_len.unwrap_or(usize::MAX), CONNECTION_ALLOWANCE];
                let budgets = bounds.connection.get_or_init(|| lens.map(MemoryBudget::new));
                let [connection, allowance] = budgets.clone().map(Reservation::new);
                let server = Reservation::new(bounds.server.clone());
                Box::new(Reservations { connection, allowance, server })
            });
        ready!(connection.poll_resize(cx, unpaid));
        server.poll_resize(cx, if allowance.try_resize(counted) { 0 } else { counted })
    }
}

impl fmt::Debug for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claim").finish_non_exhaustive()
    }
}
