//! A client that writes its frames by hand and reads with zlib, so that it shares no code with ours.

use flate2::{Compress, Compression as Level, Decompress, FlushCompress, FlushDecompress};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::*;

pub const FIN: u8 = 0x80;
pub const RSV1: u8 = 0x40;
pub const TEXT: u8 = 1;
pub const BINARY: u8 = 2;
pub const CLOSE: u8 = 8;
pub const PING: u8 = 9;
const TAIL: [u8; 4] = [0, 0, 0xff, 0xff];

pub struct Peer {
    connection: BufReader<DuplexStream>,
    /// The server's `Sec-WebSocket-Extensions`.
    pub answer: Option<String>,
    inflater: Decompress,
    /// The payloads that have been received.
    pub wire_len: usize,
}

impl Peer {
    pub async fn connect(acceptor: &Acceptor, offer: &str) -> (Socket<DuplexStream>, Self) {
        let (near, far) = tokio::io::duplex(64 * MIB);
        let mut connection = BufReader::new(far);
        let request = format!(
            "GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
             Sec-WebSocket-Extensions: {offer}\r\n\r\n"
        );
        connection.write_all(request.as_bytes()).await.unwrap();
        let (socket, mut response) = (acceptor.accept(near).await.unwrap(), String::new());
        while connection.read_line(&mut response).await.unwrap() > 2 {}
        let answer =
            response.lines().find_map(|line| line.strip_prefix("sec-websocket-extensions: "));
        let answer = answer.map(str::to_owned);
        (socket, Self { connection, inflater: inflater(answer.as_deref()), answer, wire_len: 0 })
    }

    pub async fn send(&mut self, first: u8, payload: &[u8]) {
        let mask = [0x41, 0xc1, 0x7e, 0xff];
        let mut frame = match payload.len() {
            len @ ..126 => vec![first, 0x80 | len as u8],
            len @ ..0x10000 => [&[first, 0xfe][..], &(len as u16).to_be_bytes()].concat(),
            len => [&[first, 0xff][..], &(len as u64).to_be_bytes()].concat(),
        };
        frame.extend(mask);
        frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask));
        self.connection.write_all(&frame).await.unwrap();
    }

    /// The next frame's first byte, and its payload as it travels.
    pub async fn frame(&mut self) -> (u8, Vec<u8>) {
        let first = self.connection.read_u8().await.unwrap();
        let len = match self.connection.read_u8().await.unwrap() {
            126 => self.connection.read_u16().await.unwrap().into(),
            127 => self.connection.read_u64().await.unwrap() as usize,
            len => len.into(),
        };
        let mut payload = vec![0; len];
        self.connection.read_exact(&mut payload).await.unwrap();
        self.wire_len += len;
        (first, payload)
    }

    pub async fn message(&mut self) -> Vec<u8> {
        let (first, payload) = self.frame().await;
        if first & RSV1 == 0 {
            return payload;
        }
        if self.answer.as_ref().unwrap().contains("server_no_context_takeover") {
            self.inflater = inflater(self.answer.as_deref());
        }
        // In short pieces, since zlib lets a match reach past its window within one call.
        let (input, mut piece, mut message) = ([&payload, &TAIL[..]].concat(), [0; 64], Vec::new());
        let start = self.inflater.total_in();
        loop {
            let (read, written) = (self.inflater.total_in() - start, self.inflater.total_out());
            let rest = &input[read as usize..];
            self.inflater.decompress(rest, &mut piece, FlushDecompress::None).unwrap();
            let len = (self.inflater.total_out() - written) as usize;
            message.extend(&piece[..len]);
            if rest.is_empty() && len == 0 {
                return message;
            }
        }
    }
}

fn inflater(answer: Option<&str>) -> Decompress {
    let bits = answer.and_then(|answer| answer.split("server_max_window_bits=").nth(1));
    let bits = bits.map_or(15, |bits| bits.split(';').next().unwrap().parse().unwrap());
    Decompress::new_with_window_bits(false, 9.max(bits))
}

/// zlib's stream of messages.
pub struct Zlib(Compress);

impl Zlib {
    pub fn new() -> Self {
        Self(Compress::new(Level::new(6), false))
    }

    pub fn payload(&mut self, message: &[u8]) -> Vec<u8> {
        let mut payload = Vec::with_capacity(message.len() + 1024);
        self.0.compress_vec(message, &mut payload, FlushCompress::Sync).unwrap();
        // zlib writes nothing for a second flush in a row.
        payload.strip_suffix(&TAIL).unwrap_or(&[0]).to_vec()
    }
}
