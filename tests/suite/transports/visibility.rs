//! Totals and log events, which need no feature.

use super::*;
use crate::log;

#[tokio::test]
async fn both_ends_give_their_totals() {
    let messages = vec![compressible("news"); 5];
    for transport in Transport::ALL {
        let Carried { plain, sent, received } =
            transport.carry(&Ends::default(), &messages).await.unwrap();
        let count = if transport == Transport::Io { 0 } else { 5 };
        for totals in [sent, received] {
            assert_eq!((totals.messages, totals.plain_bytes), (count, plain.len() as u64));
            assert!(totals.wire_bytes > 0 && totals.ratio() < 0.5, "{transport:?} {totals:?}");
        }
        assert!(sent.wire_bytes.abs_diff(received.wire_bytes) < 50, "{transport:?}");
    }
}

#[tokio::test]
async fn refusals_are_logged_at_a_bounded_rate_and_without_the_payload() {
    for transport in Transport::ALL {
        log::listen();
        // Events are limited for each name.
        let name = format!("refusing {transport:?}").leak();
        let ends = Ends { name, accepted: Some(vec![Algorithm::Sr]), ..Ends::default() };
        for _ in 0..50 {
            _ = transport.carry(&ends, &[compressible("hunter2")]).await;
        }
        let warnings = log::count("refused input");
        assert!((1..25).contains(&warnings), "{transport:?}: {warnings}");
        assert_eq!(log::count("hunter2") + log::count("trade"), 0);
    }
}
