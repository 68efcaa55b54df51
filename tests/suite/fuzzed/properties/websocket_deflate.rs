//! A socket with permessage-deflate, as a server and as a client. The first piece is the peer's
//! `Sec-WebSocket-Extensions`, and the second is its frames.

use std::{
    future::ready,
    task::{Context, Poll, Waker},
};

use futures_util::{SinkExt, StreamExt};
use tightwire::websocket::tungstenite::{Acceptor, Connector, Socket};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, join, sink};
use tokio_tungstenite::tungstenite::{
    Message, client::IntoClientRequest, protocol::WebSocketConfig,
};

use super::*;

// The example in RFC 6455, section 1.3.
const KEY: &str = "dGhlIHNhbXBsZSBub25jZQ==";
const ACCEPT: &str = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=";
const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Extensions: ";

pub fn check(input: &[u8]) {
    let mut pieces = pieces(input).into_iter();
    let (header, frames) =
        (pieces.next().unwrap_or_default(), pieces.flatten().collect::<Vec<_>>());
    let mut response = Vec::new();
    let whole = serve(&header, &frames, usize::MAX, &mut response);
    assert!(whole == serve(&header, &frames, 3, &mut Vec::new()), "the cuts matter");
    serve(&header, &repeated(&frames), usize::MAX, &mut Vec::new());
    call(&header, &frames, Connector::new(limits()));

    // Whatever our server agrees to, our client can.
    let response = String::from_utf8_lossy(&response);
    let mut head = response.lines().take_while(|line| !line.is_empty());
    if let Some(answer) = head.find_map(|line| line.strip_prefix("sec-websocket-extensions: ")) {
        assert!(call(answer.as_bytes(), &[], Connector::default()).is_some(), "{answer}");
    }
}

fn limits() -> Config {
    LIMITS.on(&Config::default())
}

/// The messages that a server reads from frames that arrive in pieces of `piece_len`.
fn serve(
    header: &[u8],
    frames: &[u8],
    piece_len: usize,
    written: &mut Vec<u8>,
) -> Option<Vec<Message>> {
    let start = format!(
        "GET / HTTP/1.1\r\nHost: h\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {KEY}\r\n{UPGRADE}"
    );
    let request = [start.as_bytes(), header, b"\r\n\r\n"].concat();
    let input = request.chain(Choppy::new(frames, piece_len));
    let settings = WebSocketConfig::default().accept_unmasked_frames(true).read_buffer_size(4096);
    let acceptor = Acceptor::new(limits()).settings(settings);
    Some(read(finish(acceptor.accept(join(input, written))).ok()?, frames.len()))
}

fn call(header: &[u8], frames: &[u8], connector: Connector) -> Option<Vec<Message>> {
    let start = format!("HTTP/1.1 101 OK\r\nSec-WebSocket-Accept: {ACCEPT}\r\n{UPGRADE}");
    let input = [start.as_bytes(), header, b"\r\n\r\n", frames].concat();
    let mut request = "ws://h/".into_client_request().unwrap();
    request.headers_mut().insert("Sec-WebSocket-Key", KEY.parse().unwrap());
    let open = |_| ready(Ok(join(&input[..], sink())));
    Some(read(finish(connector.deflate_only().connect_with(request, open)).ok()?.0, input.len()))
}

/// Reads until the end or an error. A socket that has refused its input waits a second for the peer,
/// so one that stays pending with no cause counts as failed.
fn read(mut socket: Socket<impl AsyncRead + AsyncWrite + Unpin>, wire_len: usize) -> Vec<Message> {
    let (mut messages, mut cx) = (Vec::new(), Context::from_waker(Waker::noop()));
    let _ = LIMITS.hold(wire_len, |plain_len| {
        for _ in 0..3 * wire_len + 100 {
            match socket.poll_next_unpin(&mut cx) {
                Poll::Ready(Some(Ok(message))) if message.is_text() || message.is_binary() => {
                    *plain_len += message.len();
                    assert!(*plain_len <= LIMIT);
                    // Short input can hold more messages than the rule leaves room to keep.
                    messages.extend(Some(message).filter(|_| messages.len() < 100));
                }
                Poll::Ready(Some(Ok(_))) | Poll::Pending => {}
                Poll::Ready(_) => break,
            }
        }
        Err(tightwire::Error::Truncated)
    });
    messages
}

pub fn seeds() -> Vec<Vec<u8>> {
    let with_header = |header: &str| {
        let mut written = Vec::new();
        let request = format!(
            "GET / HTTP/1.1\r\nHost: h\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {KEY}\r\n\
             {UPGRADE}{header}\r\n\r\n"
        );
        let accepted = finish(Acceptor::default().accept(join(request.as_bytes(), &mut written)));
        let mut socket = accepted.unwrap();
        for message in sample() {
            finish(socket.feed(Message::binary(message))).unwrap();
        }
        finish(socket.flush()).unwrap();
        drop(socket);
        let frames = &written[memchr::memmem::find(&written, b"\r\n\r\n").unwrap() + 4..];
        // A text in two fragments around a ping, and one that ends with a final block.
        let by_hand = b"\x41\x03\xf2\x48\xcd\x89\x00\x80\x04\xc9\xc9\x07\x00\
                        \xc1\x08\xf3\x48\xcd\xc9\xc9\x07\x00\x00";
        [header.as_bytes(), SEPARATOR, frames, by_hand].concat()
    };
    [
        "permessage-deflate",
        "permessage-deflate; server_no_context_takeover; client_no_context_takeover",
        "x, permessage-deflate; server_max_window_bits=\"9\"; client_max_window_bits=9",
    ]
    .map(with_header)
    .into()
}
