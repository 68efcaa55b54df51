//! What the adapters need of a broker's message type.

use bytes::Bytes;

/// A message of some broker. Producers and consumers change only its payload, and the header that
/// [marks](Self::is_marked) an envelope.
///
/// ```
/// use bytes::Bytes;
///
/// struct Record { topic: String, key: u64, value: Bytes }
///
/// impl tightwire::queue::Message for Record {
///     fn topic(&self) -> &str { &self.topic }
///     fn payload(&self) -> &[u8] { &self.value }
///     fn set_payload(&mut self, payload: Bytes) { self.value = payload }
/// }
/// ```
pub trait Message {
    /// The message's topic, which chooses the model if the producer has one for each topic.
    fn topic(&self) -> &str {
        ""
    }

    /// The payload.
    fn payload(&self) -> &[u8];

    /// Replaces the payload.
    fn set_payload(&mut self, payload: Bytes);

    /// Whether a header of the broker's says that the payload is an envelope. Only queues of
    /// binary payloads need one; see [`ProducerBuilder::marked`](super::ProducerBuilder::marked).
    ///
    /// `None` means that this type has no headers, so a consumer goes by the payload's first byte.
    fn is_marked(&self) -> Option<bool> {
        None
    }

    /// Adds or removes the header that [`is_marked`](Self::is_marked) reads.
    fn set_marked(&mut self, _marked: bool) {}

    /// Whether to send this message uncompressed, and never train on it.
    fn is_secret(&self) -> bool {
        false
    }
}

/// A payload alone.
impl Message for Bytes {
    fn payload(&self) -> &[u8] {
        self
    }

    fn set_payload(&mut self, payload: Bytes) {
        *self = payload;
    }
}

/// A topic and a payload.
impl<Topic: AsRef<str>> Message for (Topic, Bytes) {
    fn topic(&self) -> &str {
        self.0.as_ref()
    }

    fn payload(&self) -> &[u8] {
        &self.1
    }

    fn set_payload(&mut self, payload: Bytes) {
        self.1 = payload;
    }
}
