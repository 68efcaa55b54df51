//! `or_plain`: one port for peers with and without tightwire, on a `Framed` and on a `Connection`.

use std::{io, pin::Pin};

use bytes::{Bytes, BytesMut};
use futures_util::{Sink, SinkExt, Stream, StreamExt, TryStreamExt};
use tightwire::{
    Algorithm, Config, Error,
    codec::{Codec, Connection, FinishOnClose, FramedExt},
    wire::Stats,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_util::codec::{BytesCodec, Encoder, Framed, LengthDelimitedCodec, LinesCodec};

use crate::support::*;

trait End: Stream<Item = io::Result<Bytes>> + Sink<Bytes, Error = io::Error> {
    /// Whether the peer is plain, what was sent, and what was received.
    fn report(&self) -> (bool, Stats, Stats);
}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> End for FinishOnClose<Framed<T, Codec>> {
    fn report(&self) -> (bool, Stats, Stats) {
        let codec = self.get_ref().codec();
        (codec.peer_is_plain(), codec.sent(), codec.received())
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> End for Connection<T> {
    fn report(&self) -> (bool, Stats, Stats) {
        (self.peer_is_plain(), self.sent(), self.received())
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Framed,
    Connection,
}

const KINDS: [Kind; 2] = [Kind::Framed, Kind::Connection];

impl Kind {
    fn or_plain<T>(self, io: T, plain: LengthDelimitedCodec) -> Pin<Box<dyn End>>
    where
        T: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        match self {
            Self::Framed => {
                Box::pin(Framed::new(io, Codec::predict().or_plain(plain)).finish_on_close())
            }
            Self::Connection => Box::pin(Connection::new(io, Algorithm::Predict).or_plain(plain)),
        }
    }

    /// Echoes `wire`, read `read_len` bytes at a time. Returns all that the server wrote, and how
    /// it ended.
    async fn echo(
        self,
        plain: &LengthDelimitedCodec,
        wire: &[u8],
        read_len: usize,
    ) -> (Vec<u8>, io::Result<(bool, Stats, Stats)>) {
        let (mut near, far) = tokio::io::duplex(2 * wire.len() + 1024);
        near.write_all(wire).await.and(near.shutdown().await).unwrap();
        let mut server = self.or_plain(Choppy::new(far, read_len), plain.clone());
        let serve = async move {
            while let Some(message) = server.try_next().await? {
                server.send(message).await?;
            }
            server.close().await.map(|()| server.report())
        };
        let (ending, mut answer) = (without_hanging(serve).await, Vec::new());
        near.read_to_end(&mut answer).await.unwrap();
        (answer, ending)
    }
}

fn plain_stream(codec: &LengthDelimitedCodec, messages: &[Vec<u8>]) -> Vec<u8> {
    let (mut codec, mut wire) = (codec.clone(), BytesMut::new());
    for message in messages {
        codec.encode(Bytes::from(message.clone()), &mut wire).unwrap();
    }
    wire.to_vec()
}

#[tokio::test]
async fn each_kind_of_client_is_answered_in_kind_however_its_bytes_arrive() {
    let (plain, messages) = (LengthDelimitedCodec::new(), [events(1, 20), vec![vec![]]].concat());
    let old = plain_stream(&plain, &messages);
    let new = stream_of(&Config::default(), &messages).0;
    for (kind, read_len) in KINDS.into_iter().flat_map(|kind| [1, 2, 7, MIB].map(|len| (kind, len)))
    {
        for (wire, is_plain) in [(&old, true), (&new, false)] {
            let (answer, ending) = kind.echo(&plain, wire, read_len).await;
            assert_eq!(&answer, wire);
            let (peer_is_plain, sent, received) = ending.unwrap();
            assert_eq!((peer_is_plain, sent.messages), (is_plain, 21));
            assert_eq!(
                (sent.wire_bytes, sent.plain_bytes),
                (wire.len() as u64, received.plain_bytes)
            );
            assert_eq!(received.messages, 21);
        }
    }
}

#[tokio::test]
async fn a_plain_message_that_begins_like_a_header_is_still_plain() {
    // With a length of one byte, a message of 247 bytes starts with the first byte of our magic.
    let plain = LengthDelimitedCodec::builder().length_field_length(1).new_codec();
    let header = stream_of(&Config::default(), &[]).0;
    for (kind, shared_len) in KINDS.into_iter().flat_map(|kind| (1..9).map(move |len| (kind, len)))
    {
        let mut message = header[1..shared_len].to_vec();
        message.resize(header[0].into(), !header[shared_len]);
        let wire = plain_stream(&plain, &[message]);
        let (answer, ending) = kind.echo(&plain, &wire, 1).await;
        assert_eq!((answer, ending.unwrap().0), (wire, true));
    }
}

#[tokio::test]
async fn a_cut_is_an_error_for_either_kind_and_a_silent_visit_is_none() {
    let (plain, messages) = (LengthDelimitedCodec::new(), events(2, 1));
    let old = plain_stream(&plain, &messages);
    let (new, ends) = stream_of(&Config::default(), &messages);
    for kind in KINDS {
        let (answer, ending) = kind.echo(&plain, &[], 1).await;
        assert!(answer.is_empty() && ending.is_ok());
        for cut in (1..new.len()).map(|len| &new[..len]).chain([&old[..3], &old[..old.len() - 1]]) {
            assert!(kind.echo(&plain, cut, 3).await.1.is_err(), "{cut:?}");
        }
        let unfinished = kind.echo(&plain, &new[..ends[0]], 3).await.1.unwrap_err();
        assert_eq!(inner(&unfinished), Error::Unfinished);
    }
}

#[tokio::test]
async fn an_algorithm_of_a_later_release_is_refused_by_name() {
    let mut header = b"\xf7TW\x01\x1f\x00\x01".to_vec();
    header.extend((crc32c::crc32c(&header) as u16).to_le_bytes());
    for kind in KINDS {
        let error = kind.echo(&LengthDelimitedCodec::new(), &header, 4).await.1.unwrap_err();
        assert_eq!(inner(&error), Error::UnknownAlgorithm { id: 31 });
    }
}

#[tokio::test]
async fn a_connection_keeps_failing_once_its_plain_codec_has() {
    let mut server = Connection::new(&b"\0\0\0\x09cut"[..], Config::default())
        .or_plain(LengthDelimitedCodec::new());
    for _ in 0..3 {
        assert!(server.next().await.unwrap().is_err());
    }
}

/// The steps of a rollout for a server that greets: the clients, which listen first, go first.
#[tokio::test]
async fn whoever_speaks_first_is_followed_and_or_plain_speaks_first_plainly() {
    async fn greet(
        mut server: impl Sink<Bytes, Error = io::Error> + Stream<Item = io::Result<Bytes>> + Unpin,
        mut client: Pin<Box<dyn End>>,
    ) -> bool {
        server.send("welcome".into()).await.unwrap();
        assert_eq!(client.try_next().await.unwrap().unwrap(), "welcome");
        client.send("thanks".into()).await.and(client.close().await).unwrap();
        assert_eq!(server.try_next().await.unwrap().unwrap(), "thanks");
        assert!(server.next().await.is_none());
        client.report().0
    }
    let plain = LengthDelimitedCodec::new;
    for kind in KINDS {
        let (near, far) = tcp_pair().await;
        let old_server = Framed::new(far, plain()).map_ok(BytesMut::freeze);
        assert!(without_hanging(greet(old_server, kind.or_plain(near, plain()))).await);

        let (near, far) = tcp_pair().await;
        let new_server = Framed::new(far, Codec::quick());
        assert!(!without_hanging(greet(new_server, kind.or_plain(near, plain()))).await);

        let (near, far) = tcp_pair().await;
        let either = kind.or_plain(far, plain());
        assert!(without_hanging(greet(either, kind.or_plain(near, plain()))).await);
    }
}

#[tokio::test]
async fn a_wrapped_codec_serves_peers_that_speak_it_bare() {
    async fn echo(socket: tokio::net::TcpStream) {
        // The limit is for compressed peers alone, and the plain peer's last line is over it.
        let codec = Codec::new(Config::default().max_message(8));
        let codec = codec.or_plain(BytesCodec::new()).wrap(LinesCodec::new());
        let (sink, lines) = Framed::new(Choppy::new(socket, 4), codec).finish_on_close().split();
        lines.forward(sink).await.unwrap();
    }
    let (mut near, far) = tcp_pair().await;
    near.write_all(b"one\ntwo\nlast, with no line feed").await.and(near.shutdown().await).unwrap();
    without_hanging(echo(far)).await;
    let mut answer = String::new();
    near.read_to_string(&mut answer).await.unwrap();
    assert_eq!(answer, "one\ntwo\nlast, with no line feed\n");

    let (near, far) = tcp_pair().await;
    let mut client = Framed::new(near, Codec::quick().wrap(LinesCodec::new())).finish_on_close();
    client.send("one").await.unwrap();
    SinkExt::<&str>::close(&mut client).await.unwrap();
    without_hanging(echo(far)).await;
    assert_eq!(client.try_collect::<Vec<_>>().await.unwrap(), ["one"]);
}
