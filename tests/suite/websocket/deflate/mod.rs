//! permessage-deflate, against zlib.

mod broadcast;
mod extractor;
mod messages;
mod negotiation;
mod peer;

use tightwire::websocket::{
    Compression, DeflateOptions,
    tungstenite::{Acceptor, Connector, Socket},
};

use self::peer::*;
use super::*;

const OFFER: &str = "permessage-deflate";

async fn connected(config: Config) -> (Socket<DuplexStream>, Peer) {
    Peer::connect(&Acceptor::new(config), OFFER).await
}
