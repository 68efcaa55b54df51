//! tokio-serde and tarpc over a `Framed` or a `Connection`, in place of `LengthDelimitedCodec`.

use std::io;

use bytes::{Bytes, BytesMut};
use futures_util::{Sink, SinkExt, Stream, TryStreamExt, future::join_all};
use tarpc::{
    client, context,
    server::{BaseChannel, Channel},
};
use tightwire::{
    Algorithm, Config,
    codec::{Codec, Connection, FramedExt},
};
use tokio_serde::formats::{Json, SymmetricalJson};
use tokio_util::codec::{Decoder, Framed, FramedWrite, LengthDelimitedCodec};

use crate::{heap, support::*};

#[tarpc::service]
trait Shouting {
    async fn shout(text: String) -> String;
}

#[derive(Clone)]
struct Shouter;

impl Shouting for Shouter {
    async fn shout(self, _: context::Context, text: String) -> String {
        text.to_uppercase()
    }
}

trait Frames:
    Stream<Item = io::Result<BytesMut>> + Sink<Bytes, Error = io::Error> + Send + 'static
{
}

impl<F> Frames for F where
    F: Stream<Item = io::Result<BytesMut>> + Sink<Bytes, Error = io::Error> + Send + 'static
{
}

/// Makes many calls at once, one of them long. Neither end may then see an error in the closing.
async fn call_and_close(client_frames: impl Frames, server_frames: impl Frames) {
    let channel =
        BaseChannel::with_defaults(tokio_serde::Framed::new(server_frames, Json::default()));
    let server = tokio::spawn(channel.requests().try_for_each(async |request| {
        tokio::spawn(request.execute(Shouter.serve()));
        Ok(())
    }));
    let transport = tokio_serde::Framed::new(client_frames, Json::default());
    let client::NewClient { client, dispatch } = ShoutingClient::new(Default::default(), transport);
    let dispatch = tokio::spawn(dispatch);

    let texts = (0..200).map(|number| format!("call {number}")).chain(["long ".repeat(100_000)]);
    let calls = texts.map(async |text| {
        let mut context = context::current();
        // `without_hanging` bounds the test, however slow the machine is.
        context.deadline += std::time::Duration::from_secs(3600);
        assert!(client.shout(context, text.clone()).await.unwrap() == text.to_uppercase());
    });
    without_hanging(join_all(calls)).await;
    drop(client);
    without_hanging(dispatch).await.unwrap().unwrap();
    without_hanging(server).await.unwrap().unwrap();
}

#[tokio::test]
async fn tarpc_calls_cross_a_socket_and_the_client_ends_cleanly() {
    let framed = |socket, codec: Codec| Framed::new(socket, codec.bytes_mut()).finish_on_close();
    let (near, far) = tcp_pair().await;
    call_and_close(framed(near, Codec::predict()), framed(far, Codec::quick())).await;

    let connection = |socket| Connection::new(socket, Algorithm::Shape).bytes_mut();
    let (near, far) = tcp_pair().await;
    call_and_close(connection(near), connection(far)).await;
}

#[tokio::test]
async fn one_tarpc_server_takes_clients_with_and_without_tightwire() {
    let server = |socket| {
        let codec = Codec::predict().or_plain(LengthDelimitedCodec::new());
        Framed::new(socket, codec.bytes_mut()).finish_on_close()
    };
    let (near, far) = tcp_pair().await;
    call_and_close(Framed::new(near, LengthDelimitedCodec::new()), server(far)).await;
    let (near, far) = tcp_pair().await;
    call_and_close(Connection::new(near, Algorithm::Predict).bytes_mut(), server(far)).await;
}

#[tokio::test]
async fn typed_messages_are_the_stream_of_their_serialized_bytes_with_no_second_length() {
    let mut wire = Vec::new();
    let frames = FramedWrite::new(&mut wire, Codec::predict().bytes_mut()).finish_on_close();
    let mut typed = tokio_serde::SymmetricallyFramed::new(frames, SymmetricalJson::default());
    typed.send(vec![1, 2]).await.unwrap();
    typed.send(vec![3]).await.unwrap();
    typed.close().await.unwrap();
    assert_eq!(wire, stream_of(&Config::default(), &[b"[1,2]".to_vec(), b"[3]".to_vec()]).0);
}

#[test]
fn yielding_bytes_mut_makes_no_copy() {
    fn allocated<D: Decoder<Error = io::Error>>(mut codec: D, wire: &[u8]) -> usize {
        let mut wire = BytesMut::from(wire);
        heap::measure(|| codec.decode(&mut wire).unwrap().unwrap()).1.allocated
    }
    for len in [10_000, 4 * MIB] {
        let wire = stream_of(&Config::new(Algorithm::Quick), &[text(len)]).0;
        // The first use on a thread sets up buffers that later ones share.
        allocated(Codec::default(), &wire);
        let usual = allocated(Codec::default(), &wire);
        assert!(allocated(Codec::default().bytes_mut(), &wire) < usual + len / 2);
    }
}

#[test]
fn a_plain_peers_message_stays_where_it_was_read() {
    let mut wire = BytesMut::from(&b"\0\0\0\x03one\0\0\0\x03two"[..]);
    let place = wire[4..].as_ptr();
    let mut codec = Codec::default().or_plain(LengthDelimitedCodec::new()).bytes_mut();
    assert_eq!(codec.decode(&mut wire).unwrap().unwrap().as_ptr(), place);
}
