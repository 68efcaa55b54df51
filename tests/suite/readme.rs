//! The one-line snippets in the README's table, which doc tests do not reach.

use std::error::Error;

use axum::Router;
use tightwire::{
    Algorithm, Config,
    grpc::{self, ClientLayer, ServerLayer},
    http::CompressionLayer,
    queue::Producer,
};
use tower::Layer;

/// Compiles and runs `$code`, and gives its text.
macro_rules! snippet {
    (use $($path:ident)::+;) => {{
        #[expect(unused_imports, reason = "only the path is checked")]
        use $($path)::+;
        stringify!(use $($path)::+;)
    }};
    ($($code:tt)+) => {{
        drop($($code)+);
        stringify!($($code)+)
    }};
}

#[tokio::test]
async fn every_rust_snippet_in_the_table_compiles_as_it_is_written() -> Result<(), Box<dyn Error>> {
    let router = Router::<()>::new();
    let channel = grpc::endpoint("http://127.0.0.1:50051")?.connect_lazy();
    let (producer, payload) = (Producer::builder(Config::default()).build()?, b"71");
    let compiled = [
        snippet!(router.layer(CompressionLayer::new())),
        snippet!(
            use tightwire::websocket::axum::ws::WebSocketUpgrade;
        ),
        snippet!(grpc::server().layer(ServerLayer::new(Algorithm::Shape).stateful_streams())),
        snippet!(ClientLayer::new(Algorithm::Shape).stateful_streams().layer(channel)),
        snippet!(producer.pack_async("sensors", payload).await?),
    ];

    let table =
        include_str!("../../README.md").lines().skip_while(|line| !line.ends_with("| Write |"));
    let rows = table.skip(2).take_while(|line| line.starts_with('|'));
    // A row for Rust has a feature between its first pair of backticks, and code between the second.
    let written = rows.filter_map(|row| row.split('`').nth(3));
    assert_eq!(Vec::from_iter(written.map(without_spaces)), compiled.map(without_spaces));
    Ok(())
}

fn without_spaces(code: &str) -> String {
    code.split_whitespace().collect()
}
