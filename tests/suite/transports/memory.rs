//! What one connection, and all together, can hold.

use std::time::Duration;

use futures_util::{StreamExt, future::join_all};
use tightwire::{
    codec::Connection,
    wire::{
        MessageCompressor,
        websocket::{Compressor, Decompressor, Kind},
    },
};
use tokio::{
    io::{AsyncWriteExt, DuplexStream},
    time::timeout,
};

use super::*;
use crate::heap;

#[tokio::test]
async fn a_budget_too_small_for_one_message_loses_nothing_and_is_given_back() {
    let messages = [vec![0; 3 * MIB], text(100), vec![1; 2 * MIB]];
    for transport in Transport::ALL {
        let (budget, large) = (MemoryBudget::new(MIB), Config::new(Algorithm::Sr).memory(8 * MIB));
        let ends = Ends { budget: Some(budget.clone()), ..Ends::writing(large.unwrap()) };
        for carried in join_all((0..3).map(|_| transport.carry(&ends, &messages))).await {
            assert!(carried.unwrap().plain == messages.concat(), "{transport:?}");
        }
        assert_eq!(budget.available(), MIB, "{transport:?}");
    }
}

/// A reader, and the open socket of a peer that has sent it `message` twice.
struct Peer(Connection<DuplexStream>, #[expect(dead_code, reason = "it stays open")] DuplexStream);

impl Peer {
    async fn sending(writer: Config, message: &[u8], budget: &MemoryBudget) -> Self {
        let (mut compressor, mut wire) = (MessageCompressor::new(writer), Vec::new());
        (0..2).for_each(|_| compressor.compress(message, &mut wire).unwrap());
        let (mut near, far) = tokio::io::duplex(wire.len());
        near.write_all(&wire).await.unwrap();
        Self(Connection::new(far, Config::default().memory_budget(budget.clone())), near)
    }

    async fn with_tables(len: usize, budget: &MemoryBudget) -> Self {
        Self::sending(Config::new(Algorithm::Sr).memory(len).unwrap(), b"a", budget).await
    }

    /// The clock stands still while anything is being decoded, so a timeout means that it waits.
    async fn is_read(&mut self) -> bool {
        let both = self.0.by_ref().take(2).map(Result::unwrap).count();
        timeout(Duration::from_secs(1), both).await.is_ok()
    }
}

/// Two idle peers, of which one has nearly all of a budget of 64 MiB and one has overdrawn it.
async fn fill(budget: &MemoryBudget) -> [Peer; 2] {
    let new = async || Peer::with_tables(64 * MIB, budget).await;
    let mut peers = [new().await, new().await];
    assert!(peers[0].is_read().await && peers[1].is_read().await);
    peers
}

#[tokio::test(start_paused = true)]
async fn large_tables_wait_for_the_budget_and_ordinary_ones_never_do() {
    let budget = MemoryBudget::new(64 * MIB);
    let [first, _second] = fill(&budget).await;
    let mut third = Peer::with_tables(64 * MIB, &budget).await;
    assert!(!third.is_read().await);
    for algorithm in Algorithm::ALL {
        let mut ordinary = Peer::sending(Config::new(*algorithm), &text(3000), &budget).await;
        assert!(ordinary.is_read().await, "{algorithm}");
    }
    drop(first);
    assert!(third.is_read().await);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_has_stopped_waiting_holds_up_no_other() {
    let budget = MemoryBudget::new(64 * MIB);
    let [first, _second] = fill(&budget).await;
    let mut paused = Peer::with_tables(64 * MIB, &budget).await;
    assert!(!paused.is_read().await);
    drop(first);
    assert!(Peer::with_tables(64 * MIB, &budget).await.is_read().await);
}

#[tokio::test(start_paused = true)]
async fn long_messages_pass_however_long_idle_peers_keep_their_tables() {
    let budget = MemoryBudget::new(64 * MIB);
    let _idle = fill(&budget).await;
    let (ends, messages) = (Ends { budget: Some(budget), ..Ends::default() }, [vec![0; 8 * MIB]]);
    for transport in Transport::ALL {
        let carried = without_hanging(transport.carry(&ends, &messages)).await;
        assert!(carried.unwrap().plain == messages[0], "{transport:?}");
    }
}

#[test]
fn idle_tables_make_way_for_the_buffers_of_another_codec() {
    let payload = |config: Config, message: &[u8]| {
        let mut payload = Vec::new();
        Compressor::new(config).compress(Kind::Binary, message, &mut payload).unwrap();
        payload
    };
    let tables = payload(Config::new(Algorithm::Sr).memory(64 * MIB).unwrap(), b"a");
    let block = payload(Config::new(Algorithm::Bwt).level(9).unwrap(), &b"abcdefgh".repeat(MIB));
    let mut reader = Decompressor::new(Config::default());
    let ((), usage) = heap::measure(|| {
        for payload in [&tables, &tables, &block] {
            reader.decompress(payload, &mut Vec::new()).unwrap();
        }
    });
    assert!(usage.held as usize <= (64 + 4) * MIB, "{usage:?}");
}
