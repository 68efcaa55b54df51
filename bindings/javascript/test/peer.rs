//! The Rust server that the package's tests talk to: `web_peer FOLDER MODEL`.
//!
//! | Route | Is |
//! | --- | --- |
//! | `/echo`, `/echo/quick`, `/echo/model`, `/echo/zstd` | an echo that knows the subprotocol `chat` |
//! | `/unchanged` | the same on axum alone |
//! | `/body/{name}?coding=…` | a file in `FOLDER`, compressed |
//! | `/events?coding=…` | an event stream that stays open after two events |
//! | anything else | a file in `FOLDER` |

use std::{convert::Infallible, env};

use axum::{
    Router,
    extract::{Request, WebSocketUpgrade, ws::Message},
    http::header::ACCEPT_ENCODING,
    middleware::map_request,
    response::{Sse, sse::Event},
    routing::{MethodRouter, get},
};
use futures_util::{Sink, SinkExt, Stream, StreamExt, stream};
use tightwire::{
    Algorithm, Config, Model,
    broadcast::Broadcast,
    http::{CompressionLayer, EventStream},
    websocket::axum::UpgradeExt,
};
use tokio::net::TcpListener;
use tower_http::services::ServeDir;

#[tokio::main]
async fn main() -> Result<(), tower::BoxError> {
    let [_, folder, model] = &env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: web_peer FOLDER MODEL".into());
    };
    let events = ["first", "second"].map(|data| Ok::<_, Infallible>(Event::default().data(data)));
    let unchanged = async |upgrade: WebSocketUpgrade| upgrade.protocols(["chat"]).on_upgrade(echo);
    let app = Router::new()
        .route("/events", get(async || Sse::new(stream::iter(events).chain(stream::pending()))))
        .route("/broadcast", broadcast_route())
        .nest_service("/body", ServeDir::new(folder))
        .layer(CompressionLayer::new())
        .layer(map_request(coding_from_query))
        .route("/echo", echo_route(Config::default()))
        .route("/echo/quick", echo_route(Algorithm::Quick.into()))
        .route("/echo/shape", echo_route(Algorithm::Shape.into()))
        .route("/echo/model", echo_route(Config::default().model(Model::load(model)?)?))
        .route("/echo/zstd", echo_route(Algorithm::Zstd.into()))
        .route("/unchanged", get(unchanged))
        .fallback_service(ServeDir::new(folder));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}

/// A page may not set `Accept-Encoding`.
async fn coding_from_query(mut request: Request) -> Request {
    let coding = request.uri().query().and_then(|query| query.strip_prefix("coding="));
    if let Some(coding) = coding.and_then(|coding| coding.parse().ok()) {
        request.headers_mut().insert(ACCEPT_ENCODING, coding);
    }
    request
}

/// Whatever is posted goes to every event stream.
fn broadcast_route() -> MethodRouter {
    let feed = Broadcast::new(Config::default());
    let sender = feed.clone();
    get(async move |request: Request| EventStream::new(&feed, request.headers()).into_response())
        .post(async move |message: String| sender.send(message).map_err(|error| error.to_string()))
}

fn echo_route(config: Config) -> MethodRouter {
    get(async |upgrade: WebSocketUpgrade| {
        upgrade.protocols(["chat"]).on_compressed_upgrade(config, echo)
    })
}

async fn echo(
    mut socket: impl Stream<Item = Result<Message, axum::Error>> + Sink<Message> + Unpin,
) {
    while let Some(Ok(message)) = socket.next().await {
        let is_data = matches!(message, Message::Text(_) | Message::Binary(_));
        if is_data && socket.send(message).await.is_err() {
            break;
        }
    }
}
