//! The layer that collects messages to train on.

mod tap;

use std::{
    io,
    path::Path,
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use tonic::{body::Body, server::NamedService};
use tower_layer::Layer;
use tower_service::Service;

use self::tap::Tap;
use super::{BoxError, BoxFuture, frames, secrets::CallSecrets};
use crate::{
    Error,
    model::disk,
    runtime::{Samples, Secrets},
    sync::lock,
};

/// Halved, it is still as much as training reads.
const MAX_SAMPLE_LEN: usize = 8 << 20;

/// Keeps a sample of the requests and responses that pass, to train a [`Model`](crate::Model) on.
/// It works on a server or a client, changes nothing, and shares its sample with its clones.
///
/// The sample is at most 8 MiB, is spread evenly over the layer's lifetime, and has no message of
/// over 64 KiB. Beside a [`ServerLayer`](super::ServerLayer) or
/// [`ClientLayer`](super::ClientLayer), put this layer on the side that sees plain messages.
/// Messages that tonic has compressed are recorded only if this crate's feature for that coding,
/// `gzip` or `zstd`, is on.
///
/// **A model holds many of its samples word for word.** Keep secrets out with
/// [`skip_if`](Self::skip_if).
///
/// ```no_run
/// use tightwire::grpc::RecordLayer;
///
/// # async fn example() -> Result<(), tower::BoxError> {
/// let recorder = RecordLayer::new().skip_if(|method, _| method.starts_with("/shop.Accounts/"));
/// let server = tonic::transport::Server::builder().layer(recorder.clone());
/// // ... serve for a while ...
/// tokio::task::spawn_blocking(move || recorder.save("samples.grpc")).await??;
/// // Then run: tightwire train samples.grpc -o shop.model
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct RecordLayer {
    samples: Arc<Mutex<Samples>>,
    secrets: Secrets,
}

impl RecordLayer {
    /// A layer with an empty sample.
    pub fn new() -> Self {
        let samples = Arc::new(Mutex::new(Samples::new(MAX_SAMPLE_LEN)));
        Self { samples, secrets: Secrets::default() }
    }

    /// Leaves out each message for which `is_secret(method, message)` is true, where `method` is
    /// like `/shop.Orders/Place`. Calling this again adds another rule.
    ///
    /// A request or response that is marked with [`NoCompression`](super::NoCompression) is left
    /// out too, but only on the side that sends it. Another layer's `store_if` has no effect on the
    /// sample.
    pub fn skip_if(
        mut self,
        is_secret: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.secrets.add(is_secret);
        self
    }

    /// The sample so far, in the order in which it passed, for
    /// [`Model::train`](crate::Model::train).
    pub fn samples(&self) -> Vec<Bytes> {
        lock(&self.samples).messages().to_vec()
    }

    /// Writes the sample so far as a file for `tightwire train`, replacing any file at `path`. It
    /// blocks until the disk has the file, so in async code call it in `spawn_blocking`.
    ///
    /// # Errors
    ///
    /// If writing fails, or with [`Error::NoSamples`] if nothing has been recorded.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let mut file = Vec::new();
        self.samples().iter().for_each(|message| frames::put_plain(message, &mut file));
        if file.is_empty() {
            return Err(Error::NoSamples.into());
        }
        disk::replace(path.as_ref(), [&file[..]])
    }
}

impl Default for RecordLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for RecordLayer {
    type Service = RecordService<S>;

    fn layer(&self, inner: S) -> RecordService<S> {
        RecordService { inner, layer: self.clone() }
    }
}

/// The service that [`RecordLayer`] makes.
#[derive(Clone, Debug)]
pub struct RecordService<S> {
    inner: S,
    layer: RecordLayer,
}

impl<S: NamedService> NamedService for RecordService<S> {
    const NAME: &'static str = S::NAME;
}

impl<S, In, Out> Service<Request<In>> for RecordService<S>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send + 'static>,
    In: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    Out: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = BoxFuture<Result<Response<Body>, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (head, body) = request.map(Body::new).into_parts();
        let secrets = CallSecrets::new(&self.layer.secrets, &head.uri);
        let tap = Tap { samples: self.layer.samples.clone(), secrets };
        let body = tap.clone().attach(&head.headers, &head.extensions, body);
        let response = self.inner.call(Request::from_parts(head, body));
        Box::pin(async {
            let (head, body) = response.await?.map(Body::new).into_parts();
            let body = tap.attach(&head.headers, &head.extensions, body);
            Ok(Response::from_parts(head, body))
        })
    }
}
