//! tonic with our layers, for the tests against grpcio, grpclib and grpc-js.
//!
//! ```text
//! grpc_peer MODEL        serves, and prints its address
//! grpc_peer MODEL call   takes lines of `ADDRESS TASK`, and prints a line for each
//! ```
//!
//! All those calls go through one client, as if its server were replaced.
//!
//! | Task | Calls | Prints |
//! | --- | --- | --- |
//! | a method | that method, and then all | the messages sent and received under our codings |
//! | `pay` | `Join`, with a message too short to shrink, and a long one after an empty line of input | the same |
//! | `try` | `Unary`, 100 times | how many have failed |

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../../../tests/suite/grpc/echo.rs"]
mod echo;

use std::{env, future::ready, io, iter};

use futures_util::{StreamExt, stream};
use tightwire::{
    Config, Model,
    grpc::{self, ClientLayer, ServerLayer},
};
use tokio::{sync::watch, task::spawn_blocking};
use tonic::{
    Request,
    transport::{Endpoint, server::TcpIncoming},
};
use tower::{BoxError, Layer, ServiceExt, service_fn};

use self::echo::{Client, Echo};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let config = Config::default().model(Model::load(env::args().nth(1).ok_or("no model")?)?)?;
    if env::args().len() > 2 {
        return call(config).await;
    }
    let listener = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
    println!("{}", listener.local_addr()?);
    let mut server = grpc::server().layer(ServerLayer::new(config).stateful_streams());
    let echo = Echo { gzip: true, ..Echo::default() };
    Ok(server.add_service(echo).serve_with_incoming(listener).await?)
}

fn next_line() -> Option<String> {
    io::stdin().lines().next()?.ok()
}

async fn call(config: Config) -> Result<(), BoxError> {
    let (switch, channel) =
        watch::channel(Endpoint::from_static("http://127.0.0.1:0").connect_lazy());
    let switched = service_fn(move |request| channel.borrow().clone().oneshot(request));
    let layer = ClientLayer::new(config).stateful_streams();
    // A grpcio server that is set to gzip uses it, whatever its client lists.
    let client = Client::new(layer.layer(switched)).accepting_gzip();
    let trade = |id| format!(r#"{{"type":"trade","id":{id},"side":"buy","venue":"north"}}"#);
    let trades = Vec::from_iter((0..1000).map(trade).map(String::into_bytes));

    for line in iter::from_fn(next_line) {
        let (address, task) = line.split_once(' ').ok_or("no task")?;
        switch.send(grpc::endpoint(format!("http://{address}"))?.connect().await?)?;
        match task {
            "try" => {
                let calls = stream::iter(trades.chunks(1).take(100))
                    .then(|sent| client.exchange("Unary", sent));
                println!("{}", calls.filter(|called| ready(called.is_err())).count().await);
                continue;
            }
            "pay" => {
                let later = stream::once(spawn_blocking(next_line)).map(|_| "note ".repeat(100));
                let messages = stream::iter(["pay 5".to_owned()]).chain(later).map(Into::into);
                client.call("Join", Request::new(messages)).await?.into_inner().message().await?;
            }
            method => {
                assert_eq!(client.exchange(method, &trades[..1]).await?, trades[..1]);
                client.check_every_kind(&trades).await;
            }
        }
        println!("{} {}", layer.sent().messages, layer.received().messages);
    }
    Ok(())
}
