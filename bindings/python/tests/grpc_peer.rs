//! tonic with our layers, for the tests against grpcio.
//!
//! ```text
//! grpc_peer MODEL        serves, and prints its address
//! grpc_peer MODEL call   takes lines of `ADDRESS METHOD`, and calls that method and then all
//! ```
//!
//! All those calls go through one client, as if its server were replaced. After each line it prints
//! how many messages it has sent and received under our codings.

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../../../tests/suite/grpc/echo.rs"]
mod echo;

use std::{env, io};

use tightwire::{
    Config, Model,
    grpc::{ClientLayer, ServerLayer},
};
use tokio::sync::watch;
use tonic::transport::{Endpoint, Server, server::TcpIncoming};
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
    let mut server = Server::builder().layer(ServerLayer::new(config));
    let echo = Echo { gzip: true, ..Echo::default() };
    Ok(server.add_service(echo).serve_with_incoming(listener).await?)
}

async fn call(config: Config) -> Result<(), BoxError> {
    let (switch, channel) =
        watch::channel(Endpoint::from_static("http://127.0.0.1:0").connect_lazy());
    let switched = service_fn(move |request| channel.borrow().clone().oneshot(request));
    let layer = ClientLayer::new(config);
    // A grpcio server that is set to gzip uses it, whatever its client lists.
    let client = Client::new(layer.layer(switched)).accepting_gzip();
    let trade = |id| format!(r#"{{"type":"trade","id":{id},"side":"buy","venue":"north"}}"#);
    let trades = Vec::from_iter((0..1000).map(trade).map(String::into_bytes));

    for line in io::stdin().lines() {
        let line = line?;
        let (address, first_method) = line.split_once(' ').ok_or("no method")?;
        switch.send(Endpoint::try_from(format!("http://{address}"))?.connect().await?)?;
        assert_eq!(client.exchange(first_method, &trades[..1]).await?, trades[..1]);
        client.check_every_kind(&trades).await;
        println!("{} {}", layer.sent().messages, layer.received().messages);
    }
    Ok(())
}
