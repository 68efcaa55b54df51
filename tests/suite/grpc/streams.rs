//! Streaming calls whose messages share state.

use futures_util::future::join_all;
use tightwire::MemoryBudget;

use super::*;
use crate::{
    grpc_bodies::{
        framed, in_pieces, open_request, plain_body, read_request, split_body, write_response,
    },
    heap,
};

const STREAM: &str = "tw-stream20-predict";

fn server(config: impl Into<Config>) -> ServerLayer {
    ServerLayer::new(config).stateful_streams()
}

fn client(config: impl Into<Config>) -> ClientLayer {
    ClientLayer::new(config).stateful_streams()
}

fn replica(config: impl Into<Config>) -> Replica {
    Replica::start(Some(server(config)), Echo::default())
}

fn codings(call: &[Seen; 2]) -> [&str; 2] {
    call.each_ref().map(|seen| seen.coding().unwrap_or("none"))
}

/// An open call in which each message is answered before the next is sent.
struct Chat {
    sender: mpsc::UnboundedSender<Bytes>,
    replies: tonic::Streaming<Bytes>,
}

impl Chat {
    async fn open(client: &Client) -> Self {
        let (sender, requests) = live_requests();
        Self { sender, replies: client.call("Chat", requests).await.unwrap().into_inner() }
    }

    async fn echo(&mut self, messages: &[Vec<u8>]) {
        for message in messages {
            self.sender.send(message.clone().into()).unwrap();
            assert!(without_hanging(self.replies.message()).await.unwrap().unwrap() == message);
        }
    }

    async fn close(mut self) {
        drop(self.sender);
        assert_eq!(without_hanging(self.replies.message()).await.unwrap(), None);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_codec_carries_every_kind_of_call_and_message() {
    for config in configs() {
        let replica = replica(&config);
        let wire = Wire::to(&replica);
        let client = wire.client(&client(&config));
        without_hanging(client.check_every_kind(&events(2, 50))).await;
        for sent in [awkward_messages(), vec![]] {
            assert!(without_hanging(client.exchange("Chat", &sent)).await.unwrap() == sent);
        }
        let mut chat = Chat::open(&client).await;
        chat.echo(&awkward_messages()).await;
        chat.close().await;
        assert!(codings(&wire.last_call()).iter().all(|name| name.starts_with("tw-stream")));
    }
}

/// Asserts that `messages` cost a call no more than they cost a connection, beside gRPC's prefixes.
async fn assert_as_small_as_on_a_connection(config: &Config, messages: &[Vec<u8>]) {
    let replica = replica(config);
    let (wire, layer) = (Wire::to(&replica), client(config));
    let limit = stream_of(config, messages).0.len() * 105 / 100 + 5 * messages.len();
    // It is the client's first call.
    assert!(wire.client(&layer).exchange("Chat", messages).await.unwrap() == messages);
    let all_at_once = wire.last_call();
    let mut chat = Chat::open(&wire.client(&layer)).await;
    chat.echo(messages).await;
    chat.close().await;
    for seen in all_at_once.iter().chain(&wire.last_call()) {
        assert!(seen.data.len() <= limit, "{} over {limit}", seen.data.len());
    }
}

#[tokio::test]
async fn a_stream_takes_the_bytes_of_a_connection() {
    for config in [Config::default(), Algorithm::Quick.into()] {
        assert_as_small_as_on_a_connection(&config, &events(2, 500)).await;
    }
}

#[tokio::test]
#[ignore = "needs the corpus"]
async fn corpus_streams_take_the_bytes_of_a_connection() {
    let sets = Vec::from_iter(std::fs::read_dir(shared("corpus/messages")).unwrap());
    assert!(!sets.is_empty());
    for path in sets.into_iter().map(|entry| entry.unwrap().path()) {
        let file = std::fs::read(&path).unwrap();
        let messages = match path.extension().is_some_and(|extension| extension == "u32le") {
            true => records(&file),
            false => file.split(|&byte| byte == b'\n').map(<[u8]>::to_vec).collect(),
        };
        assert_as_small_as_on_a_connection(&Config::default(), &messages).await;
    }
}

#[tokio::test]
async fn a_stream_starts_from_the_model() {
    let plain = plain_body(&events(2, 5));
    let write = async |config| write_response(&server(config), in_pieces(&plain, 999)).await;
    let ((_, without), (coding, with)) = (write(Config::default()).await, write(modelled()).await);
    assert_eq!(coding, token("stream20-predict", &model()));
    assert!(with.len() < without.len() * 6 / 10, "{} and {}", with.len(), without.len());
}

#[tokio::test]
async fn only_the_streaming_direction_has_state_and_only_if_both_sides_ask() {
    let lines = events(2, 5);
    let (with, without) = (replica(modelled()), Replica::with(modelled()));
    let [alone, stream] = ["predict", "stream20-predict"].map(|name| token(name, &model()));
    let cases = [(&with, client(modelled()), &stream), (&without, client(modelled()), &alone)];
    for (replica, layer, stream) in
        cases.into_iter().chain([(&with, ClientLayer::new(modelled()), &alone)])
    {
        let wire = Wire::to(replica);
        let client = wire.client(&layer);
        client.exchange("Unary", &lines[..1]).await.unwrap();
        wire.take_calls();
        client.check_every_kind(&lines).await;
        let expected = [[&alone, &alone], [stream, &alone], [&alone, stream], [stream, stream]];
        assert_eq!(Vec::from_iter(wire.take_calls().iter().map(codings)), expected);
    }
}

#[test]
fn a_stream_of_one_message_sets_up_no_tables() {
    let layer = server(modelled());
    let allocated = |count| {
        let messages = events(2, count);
        // Each message comes by itself, so the stream cannot be known to have ended.
        let frames = stream::iter(messages.clone()).then(async |message| {
            tokio::task::yield_now().await;
            Ok::<_, Status>(http_body::Frame::data(Bytes::from(framed(0, &message))))
        });
        let there_and_back = async {
            let body = Body::new(http_body_util::StreamBody::new(frames));
            let (coding, body) = write_response(&layer, body).await;
            assert!(coding.starts_with(STREAM));
            assert_eq!(read_request(&layer, &coding, &body, 99).await.0, plain_body(&messages));
        };
        heap::measure(|| finish(there_and_back)).1.peak
    };
    let [one, two] = warmed_up(|| [1, 2].map(allocated));
    assert!(one < 64 << 10 && two > 512 << 10, "{one} and {two}");
}

#[tokio::test]
async fn the_smaller_of_the_two_sides_sizes_holds_in_both_directions() {
    let small = || Config::new(Algorithm::Quick).memory(64 << 10).unwrap();
    let cases = [
        (small(), Config::default(), ["tw-stream16-quick", "tw-stream16-predict"]),
        (Config::default(), small(), ["tw-stream16-predict", "tw-stream16-quick"]),
        (Config::default(), Config::default().max_memory(MIB / 2), ["tw-predict", STREAM]),
    ];
    for (on_client, on_server, expected) in cases {
        let replica = replica(on_server);
        let wire = Wire::to(&replica);
        wire.client(&client(on_client)).check_every_kind(&events(2, 5)).await;
        assert_eq!(codings(&wire.last_call()), expected);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_beyond_a_bound_go_without_state_and_none_waits() {
    const STREAMS: usize = 100;
    // The first leaves the connection's bound of 64 MiB to decide.
    for (capacity, tables) in [(1024 * MIB, 44..=48), (16 * MIB, 10..=12)] {
        let budget = MemoryBudget::new(capacity);
        let replica = replica(Config::default().memory_budget(budget.clone()));
        let client = Wire::to(&replica).client(&client(Config::default()));
        let open = async |_| {
            let mut chat = Chat::open(&client).await;
            chat.echo(&events(2, 5)).await;
            chat
        };
        let mut chats = without_hanging(join_all((0..STREAMS).map(open))).await;
        let held = (capacity - budget.available()) / MIB;
        assert!(tables.contains(&held), "{held} MiB");
        assert_eq!(replica.messages(), 5 * STREAMS);

        // Long messages still have room.
        chats[0].echo(&[vec![b'a'; 3 * MIB]]).await;
        join_all(chats.into_iter().map(Chat::close)).await;
        without_hanging(async {
            while budget.available() < capacity {
                tokio::task::yield_now().await;
            }
        })
        .await;
    }
}

#[tokio::test]
async fn a_secret_stays_out_of_the_state() {
    let secret = [b"secret ", &noise(200)[..]].concat();
    let guess = [b"public ", &secret[7..]].concat();
    let sent = [events(2, 3), vec![secret.clone(), guess]].concat();
    let guess_len = async |layer: ServerLayer| {
        let (coding, body) = write_response(&layer, in_pieces(&plain_body(&sent), 999)).await;
        assert_eq!(read_request(&layer, &coding, &body, 7).await.0, plain_body(&sent));
        split_body(&body)[4].len()
    };
    let layer = server(Config::default());
    assert!(guess_len(layer.clone()).await < 50);
    assert!(guess_len(layer.store_if(|_, message| message.starts_with(b"secret"))).await > 200);
}

#[tokio::test]
async fn a_proxy_that_drops_repeats_or_reorders_messages_gives_an_error_and_never_wrong_bytes() {
    // Without checks in the settings too, and with messages that are alike, secret and plain.
    let config = Config::default().checks(false).max_message(500);
    let layer = server(config).store_if(|_, message| message == b"secret");
    let alike = vec![b"the same message, again and again".to_vec(); 3];
    let sent =
        [events(2, 3), alike, vec![b"secret".into(), vec![], text(501)], events(3, 2)].concat();
    let plain = plain_body(&sent);
    // With the shorter pieces the first message is alone, and goes as an envelope.
    for piece_len in [1, 9999] {
        let (coding, body) = write_response(&layer, in_pieces(&plain, piece_len)).await;
        let messages = split_body(&body);
        let mut changes = Vec::new();
        for first in 0..messages.len() {
            for end in first + 1..=messages.len() {
                changes.push([&messages[..first], &messages[end..]].concat());
                changes.push([&messages[..end], &messages[first..]].concat());
                let mut swapped = messages.clone();
                swapped.swap(first, end - 1);
                changes.push(swapped);
            }
        }
        for changed in changes.into_iter().filter(|changed| *changed != messages) {
            let (read, ending) = read_request(&layer, &coding, &changed.concat(), 9999).await;
            assert_eq!(ending.unwrap_err().code(), Code::Internal);
            // A message over the limit is tonic's, and passes wherever it comes.
            let is_ours = |message: &&[u8]| message.len() <= 505;
            let read = Vec::from_iter(split_body(&read).into_iter().take_while(is_ours));
            assert!(plain.starts_with(&read.concat()));
        }
    }
}

#[tokio::test]
async fn damage_is_an_error_that_follows_the_messages_before_it() {
    let (layer, plain) = (server(Config::default()), plain_body(&events(2, 3)));
    let (coding, body) = write_response(&layer, in_pieces(&plain, 999)).await;
    for bad in flips(&body).chain(cuts(&body)) {
        let (read, ending) = read_request(&layer, &coding, &bad, 999).await;
        // A flag that is no longer 1 makes a message tonic's, and the last bits of a code may be free.
        let is_unflagged = split_body(&bad).iter().any(|message| message[0] != 1)
            || bad.len() == body.len() && split_body(&bad).len() != 4;
        assert!(is_unflagged || plain.starts_with(&read) && (ending.is_err() || read == plain));
    }
}

#[tokio::test]
async fn a_status_that_ends_a_stream_early_is_the_callers_to_see() {
    let replica = replica(Config::default());
    let client = Wire::to(&replica).client(&client(Config::default()));
    let mut chat = Chat::open(&client).await;
    chat.echo(&events(2, 3)).await;
    chat.sender.send(asking("fail").into()).unwrap();
    assert_eq!(chat.replies.message().await.unwrap_err().code(), Code::Aborted);

    // A proxy's own status comes with no end of the stream.
    let (_, body) =
        write_response(&server(Config::default()), in_pieces(&plain_body(&events(2, 3)), 999))
            .await;
    let proxy = service_fn(move |_| {
        let trailers = Status::unavailable("").into_http::<()>().into_parts().0.headers;
        let body = in_pieces(&split_body(&body)[..2].concat(), 999)
            .with_trailers(async { Some(Ok(trailers)) });
        let response = http::Response::builder().header("grpc-encoding", STREAM).body(body);
        std::future::ready(response)
    });
    let client = Client::new(self::client(Config::default()).layer(proxy));
    assert_eq!(
        client.exchange("Split", &events(2, 1)).await.unwrap_err().code(),
        Code::Unavailable
    );
}

#[tokio::test]
async fn a_first_stream_asks_once_what_its_server_reads_and_gives_it_no_metadata() {
    for (replica, coding) in [(replica(Config::default()), STREAM), (Replica::plain(), "none")] {
        let wire = Wire::to(&replica);
        let client = wire.client(&client(Config::default()));
        for _ in 0..2 {
            let mut requests = Request::new(stream::iter(events(2, 9)).map(Bytes::from));
            requests.metadata_mut().insert("x-token", "once".parse().unwrap());
            client.call("Join", requests).await.unwrap();
        }
        let calls = wire.take_calls();
        let requests =
            calls.iter().map(|call| (codings(call)[0], call[0].headers.contains_key("x-token")));
        assert_eq!(Vec::from_iter(requests), [("none", false), (coding, true), (coding, true)]);
    }
}

#[tokio::test]
async fn a_probe_that_gets_no_answer_only_delays_its_call() {
    let replica = Replica::plain();
    let channel = Wire::to(&replica).service();
    let swallowing = service_fn(move |request: http::Request<Body>| {
        let is_probe = request.uri().path() == "/test.Echo/TightwireProbe";
        let response = channel.clone().oneshot(request);
        async move { if is_probe { std::future::pending().await } else { response.await } }
    });
    let (client, sent) = (Client::new(client(Config::default()).layer(swallowing)), events(2, 9));
    assert_eq!(without_hanging(client.exchange("Chat", &sent)).await.unwrap(), sent);
}

#[tokio::test]
async fn frames_of_megabytes_in_a_few_bytes_meet_the_limit_and_give_other_tasks_their_turn() {
    let plain = plain_body(&vec![vec![b'a'; 2 * MIB]; 2]);
    let (coding, body) =
        write_response(&server(Algorithm::Quick), in_pieces(&plain, usize::MAX)).await;
    assert!(body.len() < 9999);
    let turns = count_turns();
    assert!(read_request(&server(Algorithm::Quick), &coding, &body, 9999).await.0 == plain);
    assert!(turns.load(std::sync::atomic::Ordering::Relaxed) > 20);

    let strict = server(Config::default().max_message(MIB));
    let (read, ending) = read_request(&strict, &coding, &body, 9999).await;
    assert_eq!((read.len(), ending.unwrap_err().code()), (0, Code::ResourceExhausted));
}

#[tokio::test]
async fn a_message_stays_counted_after_its_stream_has_ended() {
    let budget = MemoryBudget::new(64 * MIB);
    let layer = server(Config::default().memory_budget(budget.clone()));
    let plain = plain_body(&[vec![0; 60_000], vec![]]);
    let (coding, body) = write_response(&layer, in_pieces(&plain, usize::MAX)).await;
    let mut open_calls = Vec::new();
    for _ in 0..100 {
        let mut opened = open_request(&layer, &coding, in_pieces(&body, 999)).await;
        assert!((&mut opened).collect().await.unwrap().to_bytes() == plain);
        open_calls.push(opened);
    }
    assert!((3..7).contains(&(64 - budget.available() / MIB)));
}

#[tokio::test]
async fn a_writer_with_large_tables_to_search_in_counts_those() {
    let config = Config::new(Algorithm::Zstd).level(19).unwrap().memory(1 << 10).unwrap();
    let layer = server(config.memory_budget(MemoryBudget::new(16 * MIB)));
    let plain = plain_body(&events(2, 3));
    let (coding, body) = write_response(&layer, in_pieces(&plain, 999)).await;
    assert!(split_body(&body).iter().all(|message| message[5] & 3 == 3), "they are envelopes");
    assert_eq!(read_request(&layer, &coding, &body, 999).await.0, plain);
}

#[tokio::test]
async fn a_stream_is_repeated_whatever_the_clients_own_limits_are() {
    let (replica, sent) = (
        Replica::with(Config::default().max_message(500)),
        [vec![text(501)], events(2, 9)].concat(),
    );
    let layer = eager(Config::default().max_memory(MIB / 2).max_message(500)).stateful_streams();
    assert_eq!(Wire::to(&replica).client(&layer).exchange("Chat", &sent).await.unwrap(), sent);
    assert_eq!(replica.messages(), sent.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_stream_is_tried_in_what_its_server_reads_and_at_last_uncompressed() {
    let sent = events(2, 20_000);
    let with_model = token("stream20-predict", &model());
    let (no_model, no_state, plain) =
        (replica(Config::default()), Replica::with(Config::default()), Replica::plain());
    let cases = [
        (vec![&no_model; 2], vec![&with_model[..], STREAM]),
        (vec![&no_state; 2], vec![&with_model, "tw-predict"]),
        (vec![&plain; 2], vec![&with_model, "none"]),
        (vec![&no_model, &no_state, &plain], vec![&with_model, STREAM, "none"]),
    ];
    for (replicas, expected) in cases {
        let last = replicas[replicas.len() - 1];
        let (wire, handled_before) = (Wire::to(last), last.messages());
        // Each attempt goes to the next replica.
        let channels =
            Vec::from_iter(replicas.iter().map(|replica| replica.endpoint.connect_lazy()));
        let balancer = wire.clone();
        let in_turn = service_fn(move |request| {
            let attempt = balancer.calls.lock().unwrap().len();
            *balancer.channel.lock().unwrap() = channels[attempt].clone();
            balancer.clone().carry(request)
        });
        let client = Client::new(client(modelled()).compress_first_call().layer(in_turn));
        assert!(without_hanging(client.exchange("Chat", &sent)).await.unwrap() == sent);
        assert_eq!(last.messages() - handled_before, sent.len());
        assert_eq!(Vec::from_iter(wire.take_calls().iter().map(|call| codings(call)[0])), expected);
    }
}
