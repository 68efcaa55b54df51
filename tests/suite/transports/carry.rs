//! Sending messages from one end of a transport to the other, within one task.

use std::{convert::Infallible, error::Error, sync::Arc};

use bytes::{Buf, Bytes};
use futures_util::{SinkExt, StreamExt, TryStreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, Full, StreamBody};
use tightwire::{
    broadcast::Broadcast,
    codec::{Codec, Connection, FramedExt},
    grpc::{ClientLayer, ServerLayer},
    http::{RequestCompressionLayer, RequestDecompressionLayer},
    io::{Reader, Writer},
    queue::{Consumer, Producer},
    websocket::tungstenite::WebSocket,
    wire::{Stats, websocket::Agreement},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::Mutex,
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, protocol::Role},
};
use tokio_util::codec::Framed;
use tower::{BoxError, Layer, ServiceExt, service_fn};

use super::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Framed,
    Connection,
    Io,
    WebSocket,
    Broadcast,
    Http,
    Grpc,
    Queue,
}

/// The settings of a writer and of its reader.
#[derive(Clone, Default)]
pub struct Ends {
    pub writer: Config,
    pub model: Option<Model>,
    pub name: &'static str,
    pub accepted: Option<Vec<Algorithm>>,
    pub budget: Option<MemoryBudget>,
    /// Each is given to `store_if` in a call of its own, as the start of a secret.
    pub secrets: &'static [&'static str],
}

impl Ends {
    pub fn writing(config: impl Into<Config>) -> Self {
        Self { writer: config.into(), ..Self::default() }
    }

    fn writer(&self) -> Config {
        let config = self.writer.clone().name(self.name);
        self.model.iter().cloned().try_fold(config, Config::model).unwrap()
    }

    fn reader(&self) -> Config {
        let config = self.accepted.iter().cloned().fold(self.writer(), Config::accept_only);
        self.budget.iter().cloned().fold(config, Config::memory_budget)
    }

    fn rules(&self) -> impl Iterator<Item = impl Fn(&[u8]) -> bool + Send + Sync + use<>> {
        self.secrets.iter().map(|&word| move |message: &[u8]| message.starts_with(word.as_bytes()))
    }
}

#[derive(Debug)]
pub struct Carried {
    /// The messages that arrived, joined.
    pub plain: Vec<u8>,
    pub sent: Stats,
    pub received: Stats,
}

type Outcome = Result<Carried, BoxError>;

impl Transport {
    pub const ALL: [Self; 8] = [
        Self::Framed,
        Self::Connection,
        Self::Io,
        Self::WebSocket,
        Self::Broadcast,
        Self::Http,
        Self::Grpc,
        Self::Queue,
    ];

    pub fn all_but(others: &[Self]) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|transport| !others.contains(transport))
    }

    /// The reader's error, if any, comes with its causes in its text.
    pub async fn carry(self, ends: &Ends, messages: &[Vec<u8>]) -> Result<Carried, String> {
        let messages = Vec::from_iter(messages.iter().cloned().map(Bytes::from));
        let carry = async {
            match self {
                Self::Framed => framed(ends, messages).await,
                Self::Connection => connection(ends, messages).await,
                Self::Io => io(ends, messages).await,
                Self::WebSocket => websocket(ends, messages).await,
                Self::Broadcast => broadcast(ends, messages).await,
                Self::Http => http(ends, messages).await,
                Self::Grpc => grpc(ends, messages).await,
                Self::Queue => queue(ends, messages).await,
            }
        };
        without_hanging(Box::pin(carry)).await.map_err(|error| {
            let causes = std::iter::successors(Some(&*error as &dyn Error), |&last| last.source());
            Vec::from_iter(causes.map(ToString::to_string)).join(": ")
        })
    }
}

/// It is wide enough that no writer waits for its reader, so only a transport's own turns show.
fn pipe() -> (DuplexStream, DuplexStream) {
    tokio::io::duplex(64 * MIB)
}

async fn framed(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let (near, far) = pipe();
    let mut near = Framed::new(near, Codec::new(ends.writer()));
    let mut far = Framed::new(far, Codec::new(ends.reader()));
    ends.rules().for_each(|rule| near.codec_mut().store_if(rule));
    near.send_all(&mut stream::iter(messages).map(Ok)).await?;
    near.finish().await?;
    near.close().await?;
    let plain = far.by_ref().try_collect::<Vec<_>>().await?.concat();
    Ok(Carried { plain, sent: near.codec().sent(), received: far.codec().received() })
}

async fn connection(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let (near, far) = pipe();
    let mut near = Connection::new(near, ends.writer());
    let mut far = Connection::new(far, ends.reader());
    ends.rules().for_each(|rule| near.store_if(rule));
    stream::iter(messages).map(Ok).forward(&mut near).await?;
    let plain = far.by_ref().try_collect::<Vec<_>>().await?.concat();
    Ok(Carried { plain, sent: near.sent(), received: far.received() })
}

async fn io(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let (mut writer, mut plain) = (Writer::compress(Vec::new(), ends.writer()), Vec::new());
    for message in messages {
        writer.write_all(&message).await?;
        writer.flush().await?;
    }
    writer.shutdown().await?;
    let mut reader = Reader::decompress(&writer.get_ref()[..], ends.reader());
    reader.read_to_end(&mut plain).await?;
    Ok(Carried { plain, sent: writer.stats(), received: reader.stats() })
}

async fn sockets(ends: &Ends) -> [WebSocket<DuplexStream>; 2] {
    let ((near, far), agreement) = (pipe(), Agreement::of(Some("tightwire.v1")));
    let near = WebSocketStream::from_raw_socket(near, Role::Server, None).await;
    let far = WebSocketStream::from_raw_socket(far, Role::Client, None).await;
    [WebSocket::new(near, agreement, ends.writer()), WebSocket::new(far, agreement, ends.reader())]
}

/// `near` goes first, or a reader that refuses would wait for it to answer the close.
async fn receive([near, mut far]: [WebSocket<DuplexStream>; 2], count: usize) -> Outcome {
    let sent = near.sent();
    drop(near);
    let messages = far.by_ref().take(count).map_ok(Message::into_data);
    let plain = messages.try_collect::<Vec<_>>().await?.concat();
    Ok(Carried { plain, sent, received: far.received() })
}

async fn websocket(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let ([mut near, far], count) = (sockets(ends).await, messages.len());
    ends.rules().for_each(|rule| near.store_if(rule));
    near.send_all(&mut stream::iter(messages).map(Message::binary).map(Ok)).await?;
    receive([near, far], count).await
}

async fn broadcast(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let ([mut near, far], count) = (sockets(ends).await, messages.len());
    let feed = Broadcast::with_backlog(ends.writer(), count, 64 * MIB);
    let mut subscriber = near.subscribe(&feed);
    for message in messages {
        feed.send_async(message).await?;
    }
    for _ in 0..count {
        near.send_shared(&subscriber.next().await.unwrap()?).await?;
    }
    Ok(Carried { sent: feed.stats(), ..receive([near, far], count).await? })
}

async fn http(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let client = RequestCompressionLayer::new(ends.writer());
    let mut server = RequestDecompressionLayer::new().name(ends.name);
    server = ends.accepted.iter().cloned().fold(server, RequestDecompressionLayer::accept_only);
    server = ends.budget.iter().cloned().fold(server, RequestDecompressionLayer::memory_budget);
    server = ends.model.iter().cloned().fold(server, RequestDecompressionLayer::accept_model);
    let echo = axum::Router::new().route("/", axum::routing::post(async |body: Bytes| body));
    let echo = echo.layer(axum::extract::DefaultBodyLimit::disable()).layer(server.clone());
    let mut plain = Vec::new();
    for message in messages {
        let request = client.compress_async(::http::Request::post("/").body(Full::new(message))?);
        let (head, body) = echo.clone().oneshot(request.await).await?.into_parts();
        let body = body.collect().await?.to_bytes();
        if !head.status.is_success() {
            return Err(format!("{}: {}", head.status, body.escape_ascii()).into());
        }
        plain.extend(body);
    }
    Ok(Carried { plain, sent: client.sent(), received: server.received() })
}

async fn grpc(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let client = ends.rules().fold(ClientLayer::new(ends.writer()), |layer, rule| {
        layer.store_if(move |_, message| rule(message))
    });
    let (client, server) = (client.compress_first_call(), ServerLayer::new(ends.reader()));
    let plain = grpc_call(&client, &server, messages).await?;
    Ok(Carried { plain, sent: client.sent(), received: server.received() })
}

/// Sends `messages` in one call, and gives what arrived, joined.
pub async fn grpc_call(
    client: &ClientLayer,
    server: &ServerLayer,
    messages: Vec<Bytes>,
) -> Result<Vec<u8>, BoxError> {
    let arrived = Arc::new(Mutex::new(None));
    let slot = arrived.clone();
    let handler = service_fn(move |request: ::http::Request<tonic::body::Body>| {
        let slot = slot.clone();
        async move {
            // As tonic does with a coding that the layer has left in place.
            if request.headers().contains_key("grpc-encoding") {
                let mut refusal = tonic::Status::unimplemented("").into_http();
                refusal.headers_mut().insert("grpc-accept-encoding", "identity".parse().unwrap());
                return Ok(refusal);
            }
            *slot.lock().await = Some(request.into_body().collect().await);
            Ok::<_, Infallible>(tonic::Status::ok("").into_http::<tonic::body::Body>())
        }
    });
    let frames = stream::iter(messages).map(|message| {
        let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        Ok::<_, Infallible>(Frame::data(Bytes::from(framed)))
    });
    let request = ::http::Request::post("/test.Test/Put")
        .header("content-type", "application/grpc")
        .body(tonic::body::Body::new(StreamBody::new(frames)))?;
    client.layer(server.layer(handler)).oneshot(request).await?;

    let mut body = arrived.lock().await.take().ok_or("the call was refused")??.to_bytes();
    let mut plain = Vec::new();
    while body.has_remaining() {
        let (_flag, len) = (body.get_u8(), body.get_u32());
        plain.extend(body.split_to(len as usize));
    }
    Ok(plain)
}

async fn queue(ends: &Ends, messages: Vec<Bytes>) -> Outcome {
    let builder = ends.rules().fold(Producer::builder(ends.writer()), |builder, rule| {
        builder.store_if(move |_, message| rule(message))
    });
    let (producer, consumer) = (builder.build()?, Consumer::new(ends.reader()));
    let mut envelopes = Vec::new();
    for message in messages {
        envelopes.push(producer.pack_async("topic", &message).await?);
    }
    let plain = consumer.stream(stream::iter(envelopes)).try_collect::<Vec<_>>().await?.concat();
    Ok(Carried { plain, sent: producer.stats(), received: consumer.stats() })
}
