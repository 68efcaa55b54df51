//! A WebSocket client that sees payloads as they travel, whoever compressed them.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    time::Duration,
};

use anyhow::{Result, ensure};
use tightwire::{
    Config,
    wire::websocket::{Decompressor, PROTOCOL},
};

use crate::coders::{Coder, Half, Setting};

#[derive(Clone, Copy)]
pub enum Offer {
    Nothing,
    Tightwire,
    Deflate,
}

pub struct Client {
    socket: BufReader<TcpStream>,
    payload: Vec<u8>,
    decoder: Option<Box<dyn Half>>,
}

impl Client {
    /// Returns when the server has pinged, which it does once it has subscribed.
    pub fn connect(address: &str, path: &str, offer: Offer, verifies: bool) -> Result<Self> {
        let mut socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(Duration::from_secs(30)))?;
        let header = match offer {
            Offer::Nothing => String::new(),
            Offer::Tightwire => format!("Sec-WebSocket-Protocol: {PROTOCOL}\r\n"),
            Offer::Deflate => "Sec-WebSocket-Extensions: permessage-deflate\r\n".to_owned(),
        };
        let request = format!(
            "GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n{header}\r\n"
        );
        socket.write_all(request.as_bytes())?;
        let (mut socket, mut response) = (BufReader::new(socket), String::new());
        while socket.read_line(&mut response)? > 2 {}
        ensure!(response.starts_with("HTTP/1.1 101"), "{response}");
        let decoder = verifies.then(|| decoder(offer)).transpose()?;
        let mut client = Self { socket, payload: Vec::new(), decoder };
        client.read_frame().map(|()| client)
    }

    /// Sends a binary frame with a mask of zeros.
    pub fn send(&mut self, message: &[u8]) -> Result<()> {
        let head = [&[0x82, 0xff][..], &(message.len() as u64).to_be_bytes(), &[0; 4]].concat();
        Ok(self.socket.get_mut().write_all(&[&head, message].concat())?)
    }

    /// Reads the payload of `message`, and returns its length.
    pub fn expect(&mut self, message: &[u8]) -> Result<usize> {
        self.read_frame()?;
        if let Some(decoder) = &mut self.decoder {
            let mut decoded = Vec::with_capacity(crate::coders::room_for(message));
            decoder.process(&self.payload, &mut decoded)?;
            ensure!(decoded == message, "a message came back changed");
        }
        Ok(self.payload.len())
    }

    fn read_frame(&mut self) -> Result<()> {
        let len = match self.read_number(2)? & 0x7f {
            126 => self.read_number(2)?,
            127 => self.read_number(8)?,
            len => len,
        };
        self.payload.resize(len as usize, 0);
        Ok(self.socket.read_exact(&mut self.payload)?)
    }

    fn read_number(&mut self, len: usize) -> Result<u64> {
        let mut bytes = [0; 8];
        self.socket.read_exact(&mut bytes[8 - len..])?;
        Ok(u64::from_be_bytes(bytes))
    }
}

fn decoder(offer: Offer) -> Result<Box<dyn Half>> {
    let mut ours = Decompressor::new(Config::default());
    match offer {
        Offer::Nothing => {
            Ok(Box::new(|payload: &[u8], out: &mut Vec<u8>| Ok(out.write_all(payload)?)))
        }
        Offer::Tightwire => Ok(Box::new(move |payload: &[u8], out: &mut Vec<u8>| {
            Ok(ours.decompress(payload, out).map(drop)?)
        })),
        Offer::Deflate => Coder::Deflate { level: 6 }.decoder(Setting::Stream),
    }
}
