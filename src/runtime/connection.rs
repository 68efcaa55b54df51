//! Finding out which connection a request has come on.

use std::net::SocketAddr;

use http::Extensions;

use super::ConnectionId;

impl ConnectionId {
    /// Goes by what the server has put in a request's extensions: tonic's `TcpConnectInfo` or
    /// `UdsConnectInfo`, axum's `ConnectInfo<SocketAddr>`, or the peer's `SocketAddr` itself.
    pub(crate) fn of(request: &Extensions) -> Option<Self> {
        #[cfg(feature = "grpc")]
        if let Some(tcp) = request.get::<tonic::transport::server::TcpConnectInfo>() {
            return Some(Self::Tcp { local: tcp.local_addr(), remote: tcp.remote_addr()? });
        }
        #[cfg(all(feature = "grpc", unix))]
        if let Some(unix) = request.get::<tonic::transport::server::UdsConnectInfo>() {
            // Clients' sockets have no names, but tonic allocates this once for each.
            return Some(Self::Other(std::sync::Arc::as_ptr(unix.peer_addr.as_ref()?).addr()));
        }
        let remote = request.get::<SocketAddr>();
        #[cfg(feature = "axum")]
        let remote =
            remote.or_else(|| request.get().map(|axum::extract::ConnectInfo(remote)| remote));
        remote.map(|&remote| Self::Tcp { local: None, remote })
    }
}
