//! A service with a method of each kind, written as tonic would generate it, and its client.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, future::BoxFuture, stream};
use tightwire::grpc::NoCompression;
use tokio::sync::watch;
use tonic::{
    Code, Request, Response, Status, Streaming, body::Body, codec::CompressionEncoding::Gzip,
    server::NamedService,
};
use tower::{BoxError, Service, ServiceExt, service_fn, util::BoxCloneSyncService};

pub use self::raw::Raw;

#[path = "../../../examples/grpc/raw.rs"]
mod raw;

#[derive(Clone, Default)]
pub struct Echo {
    /// Whether it has tonic's own gzip.
    pub gzip: bool,
    /// What its handlers have met.
    pub log: Arc<watch::Sender<Log>>,
}

#[derive(Default)]
pub struct Log {
    pub messages: usize,
    pub metadata: http::HeaderMap,
    pub abandoned: usize,
}

struct CountsWhenDropped(Arc<watch::Sender<Log>>);

impl Drop for CountsWhenDropped {
    fn drop(&mut self) {
        self.0.send_modify(|log| log.abandoned += 1);
    }
}

impl Echo {
    fn logged(&self, message: Bytes) -> Bytes {
        self.log.send_modify(|log| log.messages += 1);
        message
    }

    /// Echoes a message, unless its first word asks for something else.
    async fn answer(&self, message: Bytes) -> Result<Response<Bytes>, Status> {
        let mut response = Response::new(self.logged(message.clone()));
        response.metadata_mut().insert("x-from", "echo".parse().unwrap());
        match message.split(|&byte| byte == b' ').next().unwrap_or_default() {
            b"secret" => _ = response.extensions_mut().insert(NoCompression),
            b"disable" => response.disable_compression(),
            b"unimplemented" => return Err(Status::unimplemented("not yet")),
            b"fail" => {
                let trailers = response.metadata().clone();
                return Err(Status::with_details_and_metadata(
                    Code::Aborted,
                    "as asked",
                    message,
                    trailers,
                ));
            }
            b"hang" => {
                let _guard = CountsWhenDropped(self.log.clone());
                std::future::pending().await
            }
            _ => {}
        }
        Ok(response)
    }

    async fn route(self, request: http::Request<Body>) -> http::Response<Body> {
        self.log.send_modify(|log| log.metadata = request.headers().clone());
        let mut server = tonic::server::Grpc::new(Raw).max_decoding_message_size(usize::MAX);
        if self.gzip {
            server = server.accept_compressed(Gzip).send_compressed(Gzip);
        }
        let echo = &self;
        let unary = |call: Request<Bytes>| echo.answer(call.into_inner());
        let join = |call: Request<Streaming<Bytes>>| async {
            let messages = call.into_inner().map_ok(|message| echo.logged(message));
            Ok(Response::new(Bytes::from(messages.try_collect::<Vec<_>>().await?.join(&b'\n'))))
        };
        let split = |call: Request<Bytes>| async {
            let text = echo.logged(call.into_inner());
            let lines = text.split(|&byte| byte == b'\n').map(|line| Ok(text.slice_ref(line)));
            Ok(Response::new(stream::iter(Vec::from_iter(lines))))
        };
        let chat = |call: Request<Streaming<Bytes>>| async {
            let echo = echo.clone();
            Ok(Response::new(call.into_inner().and_then(move |message| {
                let echo = echo.clone();
                async move { Ok(echo.answer(message).await?.into_inner()) }
            })))
        };
        match request.uri().path() {
            "/test.Echo/Unary" => server.unary(service_fn(unary), request).await,
            "/test.Echo/Join" => server.client_streaming(service_fn(join), request).await,
            "/test.Echo/Split" => server.server_streaming(service_fn(split), request).await,
            "/test.Echo/Chat" => server.streaming(service_fn(chat), request).await,
            _ => Status::unimplemented("").into_http(),
        }
    }
}

impl NamedService for Echo {
    const NAME: &'static str = "test.Echo";
}

impl Service<http::Request<Body>> for Echo {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let response = self.clone().route(request);
        Box::pin(async { Ok(response.await) })
    }
}

pub type AnyChannel = BoxCloneSyncService<http::Request<Body>, http::Response<Body>, BoxError>;

#[derive(Clone)]
pub struct Client(tonic::client::Grpc<AnyChannel>);

impl Client {
    pub fn new<S>(channel: S) -> Self
    where
        S: Service<http::Request<Body>, Response = http::Response<Body>> + Clone + Send + Sync,
        S: Service<http::Request<Body>, Error: Into<BoxError>, Future: Send> + 'static,
    {
        let channel = AnyChannel::new(channel.map_err(Into::into));
        Self(tonic::client::Grpc::new(channel).max_decoding_message_size(usize::MAX))
    }

    pub fn accepting_gzip(self) -> Self {
        Self(self.0.accept_compressed(Gzip))
    }

    pub fn with_gzip(self) -> Self {
        Self(self.0.send_compressed(Gzip)).accepting_gzip()
    }

    /// On the wire, every kind of call is a stream each way.
    pub async fn call(
        &self,
        method: &str,
        request: Request<impl Stream<Item = Bytes> + Send + 'static>,
    ) -> Result<Response<Streaming<Bytes>>, Status> {
        let mut client = self.0.clone();
        client.ready().await.map_err(Status::from_error)?;
        client.streaming(request, format!("/test.Echo/{method}").parse().unwrap(), Raw).await
    }

    pub async fn exchange(&self, method: &str, sent: &[Vec<u8>]) -> Result<Vec<Bytes>, Status> {
        let request = Request::new(stream::iter(sent.to_vec()).map(Bytes::from));
        self.call(method, request).await?.into_inner().try_collect().await
    }

    /// Sends `lines` through each kind of call, and asserts that they come back.
    pub async fn check_every_kind(&self, lines: &[Vec<u8>]) {
        let joined = [lines.join(&b'\n')];
        assert_eq!(self.exchange("Unary", &lines[..1]).await.unwrap(), lines[..1]);
        assert_eq!(self.exchange("Join", lines).await.unwrap(), joined);
        assert_eq!(self.exchange("Split", &joined).await.unwrap(), lines);
        assert_eq!(self.exchange("Chat", lines).await.unwrap(), lines);
    }
}
