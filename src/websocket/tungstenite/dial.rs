//! Opening the connection for a URL.
//!
//! tokio-tungstenite makes its TLS and its WebSocket handshake in one call, which leaves no place
//! for permessage-deflate between the two.

use std::io;

use http::Uri;
use tokio::net::TcpStream;
use tokio_tungstenite::MaybeTlsStream;

pub(super) async fn dial(url: Uri) -> io::Result<MaybeTlsStream<TcpStream>> {
    let host = url.host().ok_or_else(|| invalid("the URL names no host"))?;
    // An IPv6 address is in brackets.
    let host = host.trim_matches(['[', ']']);
    if url.scheme_str() == Some("wss") {
        return tls::dial(host, url.port_u16().unwrap_or(443)).await;
    }
    dial_tcp(host, url.port_u16().unwrap_or(80)).await.map(MaybeTlsStream::Plain)
}

async fn dial_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let connection = TcpStream::connect((host, port)).await?;
    // Nagle's algorithm would hold back the small writes that compression makes.
    connection.set_nodelay(true).map(|()| connection)
}

fn invalid(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, why)
}

#[cfg(feature = "wss")]
mod tls {
    use std::sync::Arc;

    use tokio::{sync::OnceCell, task::spawn_blocking};
    use tokio_rustls::{
        TlsConnector,
        rustls::{ClientConfig, RootCertStore, crypto::CryptoProvider, pki_types::ServerName},
    };

    use super::{MaybeTlsStream, TcpStream, dial_tcp, invalid, io};

    pub(super) async fn dial(host: &str, port: u16) -> io::Result<MaybeTlsStream<TcpStream>> {
        static CONFIG: OnceCell<Arc<ClientConfig>> = OnceCell::const_new();
        let config = CONFIG.get_or_try_init(async || spawn_blocking(load_config).await?).await?;
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let connection = dial_tcp(host, port).await?;
        TlsConnector::from(config.clone())
            .connect(name, connection)
            .await
            .map(MaybeTlsStream::Rustls)
    }

    fn load_config() -> io::Result<Arc<ClientConfig>> {
        // rustls would panic where it cannot choose a provider itself.
        let provider = CryptoProvider::get_default().ok_or_else(|| {
            invalid("wss needs a rustls provider: call its install_default() first in main")
        })?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err(io::Error::new(
                io::ErrorKind::NotFound,
                "the system has no root certificates",
            ));
        }
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?;
        Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
    }
}

#[cfg(not(feature = "wss"))]
mod tls {
    use super::{MaybeTlsStream, TcpStream, invalid, io};

    pub(super) async fn dial(_host: &str, _port: u16) -> io::Result<MaybeTlsStream<TcpStream>> {
        Err(invalid("a wss URL needs tightwire's feature `wss`, or Connector::connect_with"))
    }
}
