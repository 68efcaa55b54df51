//! Talks to the `http_server` example from reqwest, with our codecs in both directions.
//!
//! ```text
//! cargo run --example reqwest --features reqwest ADDR [MODEL]
//! ```

use std::env;

use reqwest_middleware::ClientBuilder;
use tightwire::{
    Config, Model,
    http::{DecompressionLayer, RequestCompressionLayer},
};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = env::args().skip(1);
    let address = arguments.next().ok_or("usage: reqwest ADDR [MODEL]")?;
    let server = format!("http://{}", address.trim_start_matches("http://").trim_end_matches('/'));

    // A model in requests works only if the server holds it too.
    let (mut responses, mut requests) = (DecompressionLayer::new(), Config::default());
    if let Some(path) = arguments.next() {
        let model = Model::load(path)?;
        (responses, requests) = (responses.accept_model(model.clone()), requests.model(model)?);
    }
    let client = ClientBuilder::new(reqwest::Client::new())
        .with(responses)
        .with(RequestCompressionLayer::new(requests))
        .build();

    let sent = r#"{"sensor":"boiler-3","celsius":71}"#.repeat(20);
    let echo = client.post(format!("{server}/echo")).body(sent.clone()).send().await?;
    if echo.error_for_status()?.text().await? != sent {
        return Err("the echo differs from what was sent".into());
    }
    println!("{} bytes echoed", sent.len());

    let mut events = client.get(format!("{server}/events")).send().await?;
    for _ in 0..3 {
        let event = events.chunk().await?.ok_or("the events ended early")?;
        println!("{}", String::from_utf8_lossy(&event).trim_end());
    }
    Ok(())
}
