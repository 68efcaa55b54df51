//! A setting means the same everywhere.

use super::*;

#[tokio::test]
async fn every_store_if_adds_a_rule() {
    // These have no `store_if`: they see no messages, or mark a secret where it is sent.
    for transport in Transport::all_but(&[Transport::Io, Transport::Broadcast, Transport::Http]) {
        let ends = Ends { secrets: &["token", "password"], ..Ends::default() };
        for (word, is_secret) in [("token", true), ("password", true), ("news", false)] {
            let message = compressible(word);
            let Carried { plain, sent, .. } =
                transport.carry(&ends, std::slice::from_ref(&message)).await.unwrap();
            assert!(plain == message);
            assert_eq!(sent.wire_bytes >= sent.plain_bytes, is_secret, "{transport:?} {word}");
        }
    }
}

#[tokio::test]
async fn a_reader_runs_only_the_codecs_that_it_names() {
    let messages = [compressible("news")];
    for transport in Transport::ALL {
        for &algorithm in Algorithm::ALL {
            let carry = async |accepted: Vec<Algorithm>| {
                let ends = Ends { accepted: Some(accepted), ..Ends::writing(algorithm) };
                transport.carry(&ends, &messages).await
            };
            let case = format!("{transport:?} {algorithm}");
            assert!(carry(vec![algorithm]).await.expect(&case).plain == messages[0], "{case}");

            let other = if algorithm == Algorithm::Rzip { Algorithm::Sr } else { Algorithm::Rzip };
            match carry(vec![other]).await {
                // A gRPC client sends a refused call again, in a form that the server reads.
                Ok(Carried { plain, received, .. }) if transport == Transport::Grpc => {
                    assert!(plain == messages[0] && received.messages == 0, "{case}")
                }
                // What does not shrink goes uncompressed, and runs no codec.
                Ok(Carried { received, .. }) => assert!(received.ratio() >= 1.0, "{case}"),
                Err(why) if transport == Transport::Http => assert!(why.starts_with("415")),
                Err(why) => assert!(why.contains(algorithm.name()), "{case}: {why}"),
            }
        }
    }
}
