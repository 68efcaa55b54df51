//! The note by which replicas agree on who trains.
//!
//! ```text
//! training TOKEN UNIX_SECONDS
//! done TOKEN UNIX_SECONDS
//! ```
//!
//! A store has no atomic swap. So each contender writes its token, waits for the others' writes to
//! land, and reads back whose stayed. If that goes wrong, or clocks disagree, two replicas train
//! where one would have done, and the roster brings them together later.

use std::{
    future::pending,
    hash::{BuildHasher, RandomState},
    time::{Duration, SystemTime},
};

use tokio::time::{Instant, sleep};

use super::trainer::{Trainer, note_name};

/// A claim lapses this long after its holder last wrote it.
const LEASE: Duration = Duration::from_secs(10);
const RENEWAL: Duration = Duration::from_secs(2);
/// The least wait for other contenders' writes, and between reads while another trains.
const PAUSE: Duration = Duration::from_millis(250);
/// The longest that a replica waits for one that renews its claim and gets nowhere.
const MAX_WAIT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq, Eq)]
struct Note {
    is_training: bool,
    token: u64,
    unix_seconds: u64,
}

impl Note {
    fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        Some(Self {
            is_training: words.next()? == "training",
            token: u64::from_str_radix(words.next()?, 16).ok()?,
            unix_seconds: words.next()?.parse().ok()?,
        })
    }

    /// One from the future ages too, so that a wrong clock holds nobody up for long.
    fn age(self) -> Duration {
        Duration::from_secs(unix_seconds().abs_diff(self.unix_seconds))
    }
}

fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// One replica's part in the note, for one round.
pub(super) struct Claim<'a> {
    trainer: &'a Trainer,
    name: String,
    token: u64,
}

impl<'a> Claim<'a> {
    pub(super) fn new(trainer: &'a Trainer, group: &str) -> Self {
        Self { trainer, name: note_name(group, "claim"), token: RandomState::new().hash_one(group) }
    }

    /// Whether any replica has trained within `time`.
    pub(super) async fn was_made_within(&self, time: Duration) -> bool {
        self.read().await.is_some_and(|note| note.age() < time)
    }

    /// Takes the turn, or else waits until whoever has it is done and returns `false`.
    pub(super) async fn take_or_wait(&self) -> bool {
        let started = Instant::now();
        if self.rival().await.is_none() {
            if self.write("training").await.is_none() {
                return true;
            }
            sleep(PAUSE + 2 * started.elapsed()).await;
        }
        let Some(rival) = self.rival().await else { return self.is_ours().await };
        while started.elapsed() < MAX_WAIT && self.rival().await == Some(rival) {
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
                if !self.rewrite("training").await {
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
    pub(super) async fn release(&self) {
        self.rewrite("done").await;
    }

    async fn rewrite(&self, state: &str) -> bool {
        self.read().await.is_some_and(|note| note.token == self.token)
            && self.write(state).await.is_some()
    }

    /// The token of another replica that is training now.
    async fn rival(&self) -> Option<u64> {
        let note = self.read().await?;
        (note.is_training && note.token != self.token && note.age() < LEASE).then_some(note.token)
    }

    async fn read(&self) -> Option<Note> {
        Note::parse(&self.trainer.read(&self.name).await?)
    }

    async fn write(&self, state: &str) -> Option<()> {
        let text = format!("{state} {:016x} {}\n", self.token, unix_seconds());
        self.trainer.write(&self.name, &text).await
    }
}
