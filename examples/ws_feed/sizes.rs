//! What each kind of client is sent, for the page's chart.
//!
//! A browser does not tell a page how many bytes permessage-deflate took. So while a page is open,
//! the server subscribes to its own feed as each kind of client, and counts what arrives over TCP.

use std::{
    io,
    net::SocketAddr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use tightwire::{websocket::axum::ws::WebSocket, wire::websocket::PROTOCOL};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    select,
};

const REPORT_INTERVAL: Duration = Duration::from_millis(250);

/// Sends `page` the totals so far, over and over, until it leaves.
pub async fn report(mut page: WebSocket, server: SocketAddr) {
    let [plain, deflate, tightwire] = &[const { AtomicUsize::new(0) }; 3];
    let reporting = async {
        loop {
            tokio::time::sleep(REPORT_INTERVAL).await;
            let [plain, deflate, tightwire] =
                [plain, deflate, tightwire].map(|sum| sum.load(Relaxed));
            let totals =
                format!(r#"{{"plain":{plain},"deflate":{deflate},"tightwire":{tightwire}}}"#);
            if page.send(totals.into()).await.is_err() {
                break;
            }
        }
    };
    let subprotocol = format!("Sec-WebSocket-Protocol: {PROTOCOL}\r\n");
    select! {
        () = reporting => {}
        _ = count(server, "", plain) => {}
        _ = count(server, "Sec-WebSocket-Extensions: permessage-deflate\r\n", deflate) => {}
        _ = count(server, &subprotocol, tightwire) => {}
    }
}

/// Subscribes with the header lines in `offer`, and adds all that follows the response to `total`.
async fn count(server: SocketAddr, offer: &str, total: &AtomicUsize) -> io::Result<()> {
    let mut connection = BufReader::new(TcpStream::connect(server).await?);
    let request = format!(
        "GET /feed HTTP/1.1\r\nHost: {server}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGlnaHR3aXJlJ3MgZGVtbw==\r\n{offer}\r\n"
    );
    connection.write_all(request.as_bytes()).await?;
    while connection.read_line(&mut String::new()).await? > "\r\n".len() {}
    while let len @ 1.. = connection.fill_buf().await?.len() {
        total.fetch_add(len, Relaxed);
        connection.consume(len);
    }
    Ok(())
}
