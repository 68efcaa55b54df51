//! The handshakes of the WebSocket subprotocol.

use pyo3::prelude::*;
use tightwire::wire::websocket::{self, Agreement};

use crate::buffer::Buffer;

/// Return what a server answers in place of `chosen`, or None if the connection stays plain.
#[pyfunction]
pub fn answer(offered: Vec<String>, chosen: Option<&str>) -> Option<String> {
    websocket::answer(offered.iter().map(String::as_str), chosen)
}

/// Return whether a server's `answer` compresses, and the application's own subprotocol.
#[pyfunction]
pub fn agreement(answer: Option<&str>) -> (bool, Option<&str>) {
    let Agreement { is_compressed, protocol, .. } = Agreement::of(answer);
    (is_compressed, protocol)
}

/// Return whether the subprotocol `name` is an application's.
#[pyfunction]
pub fn is_own(name: &str) -> bool {
    websocket::is_own(name)
}

/// Return whether a server may have answered `status` because of our names in the offer.
#[pyfunction]
pub fn may_be_the_offers_fault(status: u16, has_own_names: bool) -> bool {
    websocket::may_be_the_offers_fault(status, has_own_names)
}

/// One connection's offer of `tightwire.v2`.
#[pyclass(frozen, module = "tightwire._native")]
pub struct Invitation(websocket::Invitation);

#[pymethods]
impl Invitation {
    #[new]
    fn new(nonce: u64) -> Self {
        Self(websocket::Invitation::new(nonce))
    }

    /// Return the invitation among the subprotocols on offer, if there is one.
    #[staticmethod]
    fn find(offered: Vec<String>) -> Option<Self> {
        websocket::Invitation::find(offered.iter().map(String::as_str)).map(Self)
    }

    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    /// Return the subprotocols that a client offers, given its application's.
    fn offer(&self, own: Vec<String>) -> Vec<String> {
        let own: Vec<_> = own.iter().map(String::as_str).collect();
        self.0.offer(&own).into_iter().map(str::to_owned).collect()
    }

    fn greeting(&self, chosen: Option<&str>) -> String {
        self.0.greeting(chosen)
    }

    /// Return whether `text` is the peer's greeting, and the subprotocol that it names.
    fn read_greeting(&self, text: Buffer<'_>) -> (bool, Option<String>) {
        let agreement = self.0.read_greeting(&text);
        (agreement.is_some(), agreement.and_then(|agreed| agreed.protocol).map(str::to_owned))
    }
}
