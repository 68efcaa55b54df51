//! No poll holds its thread for long. Length is counted work here, since no test is timed.

use std::{future::poll_fn, pin::pin, sync::atomic::Ordering::Relaxed};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use tightwire::broadcast::Broadcast;

use super::*;

/// A few milliseconds of the slowest codec.
const MAX_POLL_WORK: usize = 3 * MIB;

/// `Framed` calls its codec synchronously. `Connection` is its twin that yields.
const SYNCHRONOUS: [Transport; 1] = [Transport::Framed];

/// The output of `future`, and the most work that any poll of it did on this thread.
async fn with_longest_poll<T>(future: impl Future<Output = T>) -> (T, usize) {
    let (mut future, mut longest) = (pin!(future), 0);
    let output = poll_fn(|cx| {
        let (polled, work) = tightwire::__measure_work(|| future.as_mut().poll(cx));
        longest = longest.max(work);
        polled
    })
    .await;
    (output, longest)
}

async fn assert_fair(case: &str, ends: impl Fn() -> Ends, messages: &[Vec<u8>]) {
    for transport in Transport::all_but(&SYNCHRONOUS) {
        let (ends, turns) = (ends(), count_turns());
        let (carried, longest) = with_longest_poll(transport.carry(&ends, messages)).await;
        assert!(carried.unwrap().plain == messages.concat(), "{transport:?}, {case}");
        assert!(longest <= MAX_POLL_WORK, "{transport:?}, {case}: a poll did {longest}");
        assert!(turns.load(Relaxed) > 0, "{transport:?}, {case}");
    }
}

#[tokio::test]
async fn a_long_message_lets_others_run() {
    for algorithm in [Algorithm::Predict, Algorithm::Quick, Algorithm::Bwt, Algorithm::Brotli] {
        assert_fair(algorithm.name(), || Ends::writing(algorithm), &[text(2 * MIB)]).await;
    }
}

#[tokio::test]
async fn a_few_bytes_that_open_to_megabytes_let_others_run() {
    for algorithm in [Algorithm::Predict, Algorithm::Sr, Algorithm::Zstd] {
        assert_fair(algorithm.name(), || Ends::writing(algorithm), &[vec![0; 8 * MIB]]).await;
    }
}

#[tokio::test]
async fn a_backlog_that_is_always_ready_lets_others_run() {
    for (count, len) in [(3000, 400), (30, 60_000)] {
        assert_fair(&format!("{count} of {len}"), Ends::default, &vec![text(len); count]).await;
    }
}

#[tokio::test]
async fn the_highest_levels_let_others_run() {
    for (algorithm, level) in [(Algorithm::Brotli, 11), (Algorithm::Zstd, 19)] {
        let ends = || Ends::writing(Config::new(algorithm).level(level).unwrap());
        assert_fair(algorithm.name(), ends, &[text(100_000)]).await;
    }
}

#[tokio::test]
async fn the_first_use_of_a_model_lets_others_run() {
    let file = Model::train(events(2, 10_000)).unwrap();
    let ends = || {
        let unused = Model::from_bytes(file.as_bytes()).unwrap();
        Ends { model: Some(unused), ..Ends::writing(Algorithm::Quick) }
    };
    assert_fair("a new model", ends, &[text(400)]).await;
}

#[tokio::test]
async fn a_short_broadcast_does_not_wait_on_its_thread_for_a_long_one() {
    let feed = Broadcast::new(Config::default());
    let subscriber = feed.subscribe_websocket();
    let mut long = pin!(feed.send_async(Bytes::from(text(4 * MIB))));
    assert!(long.as_mut().now_or_never().is_none());
    // The long send is now paused, and holds nothing that the short ones need.
    let ((), work) = tightwire::__measure_work(|| feed.send("short").unwrap());
    assert!(work <= MAX_POLL_WORK);
    without_hanging(feed.send_async("last")).await.unwrap();
    without_hanging(long).await.unwrap();
    let lens = subscriber.take(3).map(|shared| shared.unwrap().message().bytes().len());
    assert_eq!(without_hanging(lens.collect::<Vec<_>>()).await, [4 * MIB, 5, 4]);
}
