//! How replicas agree on who trains.
//!
//! A store has no atomic swap. So each contender writes its token, waits for the others' writes to
//! land, and reads back whose stayed. If that goes wrong, or clocks disagree, two replicas train
//! where one would have done, and the group's list of models brings them together later.

use std::{
    future::pending,
    hash::{BuildHasher, RandomState},
    time::{Duration, SystemTime},
};

use tokio::time::{Instant, sleep};

use super::{
    coordinator::{Coordinator, claim_name},
    notes::claim::{Futile, Note, State},
};

/// A claim lapses this long after its holder last wrote it.
const LEASE: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);
/// The least wait for other contenders' writes, and between reads while another trains.
const PAUSE: Duration = Duration::from_millis(250);
/// The longest that a replica waits for one that renews its claim and gets nowhere.
const MAX_WAIT: Duration = Duration::from_secs(120);

/// A note dated in the future ages too, so that a wrong clock holds nobody up for long.
fn age(note: Note) -> Duration {
    Duration::from_secs(unix_seconds().abs_diff(note.unix_seconds))
}

fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// One replica's part in the note, for one round.
pub(super) struct Claim<'a> {
    coordinator: &'a Coordinator,
    name: String,
    token: u64,
}

impl<'a> Claim<'a> {
    pub(super) fn new(coordinator: &'a Coordinator, group: &str) -> Self {
        Self { coordinator, name: claim_name(group), token: RandomState::new().hash_one(group) }
    }

    /// Whether any replica has trained within `time`.
    pub(super) async fn was_made_within(&self, time: Duration) -> bool {
        self.read().await.is_some_and(|note| age(note) < time)
    }

    /// What another replica has found, if it has trained within `time` and no model paid.
    pub(super) async fn futile_within(&self, time: Duration) -> Option<Futile> {
        match self.read().await.filter(|&note| age(note) < time)?.state {
            State::Done(futile) => futile,
            State::Training => None,
        }
    }

    /// Takes the turn, or else waits until whoever has it is done and returns `false`.
    pub(super) async fn take_or_wait(&self) -> bool {
        let started = Instant::now();
        if self.other_holder().await.is_none() {
            if self.write(State::Training).await.is_none() {
                return true;
            }
            sleep(PAUSE + 2 * started.elapsed()).await;
        }
        let Some(other_holder) = self.other_holder().await else { return self.is_ours().await };
        while started.elapsed() < MAX_WAIT && self.other_holder().await == Some(other_holder) {
            sleep(PAUSE).await;
        }
        false
    }

    /// Whether the turn is this replica's, as it is when the store cannot say.
    pub(super) async fn is_ours(&self) -> bool {
        self.read().await.is_none_or(|note| note.token == self.token)
    }

    /// Does `work`, and meanwhile keeps the claim from lapsing.
    pub(super) async fn held_during<T>(&self, work: impl Future<Output = T>) -> T {
        let renew = async {
            loop {
                sleep(RENEWAL).await;
                if !self.rewrite(State::Training).await {
                    return pending().await;
                }
            }
        };
        tokio::select! {
            biased;
            done = work => done,
            never = renew => never,
        }
    }

    /// Lets the others go on, if the turn is this replica's.
    pub(super) async fn release(&self, futile: Option<Futile>) {
        self.rewrite(State::Done(futile)).await;
    }

    async fn rewrite(&self, state: State) -> bool {
        self.read().await.is_some_and(|note| note.token == self.token)
            && self.write(state).await.is_some()
    }

    /// The token of another replica that is training now.
    async fn other_holder(&self) -> Option<u64> {
        let note = self.read().await?;
        (note.state == State::Training && note.token != self.token && age(note) < LEASE)
            .then_some(note.token)
    }

    async fn read(&self) -> Option<Note> {
        Note::parse(&self.coordinator.read(&self.name).await?)
    }

    async fn write(&self, state: State) -> Option<()> {
        let note = Note { state, token: self.token, unix_seconds: unix_seconds() };
        self.coordinator.write(&self.name, &note.to_string()).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_golden_claim_is_read_and_written_as_it_is() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/golden/notes");
        let text =
            std::fs::read_to_string(format!("{folder}/{}.note", claim_name("trades"))).unwrap();
        let note = Note {
            state: State::Training,
            token: 0xc0_ffee_1234_5678,
            unix_seconds: 1_700_000_000,
        };
        assert_eq!((Note::parse(&text), note.to_string()), (Some(note), text));
    }
}
