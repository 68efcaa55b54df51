//! The counters behind the metrics, and handing them to the `metrics` crate's recorder.

use std::{
    cell::RefCell,
    collections::HashMap,
    fmt,
    sync::{LazyLock, Mutex, Once, OnceLock},
    thread,
    time::Duration,
};

use metrics::{Label, Unit};

use super::{
    Elapsed, Fallback,
    counters::Counters,
    labels::{CodecLabel, Labels},
};
use crate::{error::ErrorKind, sync::lock, wire::Stats};

const PUBLISH_INTERVAL: Duration = Duration::from_secs(1);

/// A metric's name, unit and description.
type Metric = (&'static str, Unit, &'static str);

const TRAFFIC: [Metric; 4] = [
    ("tightwire_messages_total", Unit::Count, "Messages, or HTTP bodies"),
    ("tightwire_plain_bytes_total", Unit::Bytes, "Bytes before compression or after decompression"),
    ("tightwire_wire_bytes_total", Unit::Bytes, "Bytes as they travel"),
    ("tightwire_coding_nanoseconds_total", Unit::Nanoseconds, "Time spent coding"),
];
const ERRORS: Metric =
    ("tightwire_errors_total", Unit::Count, "Input refused, or failures to compress");
const FALLBACKS: Metric =
    ("tightwire_fallbacks_total", Unit::Count, "What went uncompressed, or without the model");

/// Where each group starts among one codec's counters.
const FIRST_ERROR: usize = TRAFFIC.len();
const FIRST_FALLBACK: usize = FIRST_ERROR + ErrorKind::ALL.len();
const COUNTERS: usize = FIRST_FALLBACK + Fallback::ALL.len();

/// An algorithm's id is below this, and 0 stands for none.
const CODECS: usize = 32;

/// All that is counted under one set of labels. It lasts as long as the process, as a metric does.
pub(super) struct Series {
    labels: Labels,
    codecs: [OnceLock<Box<Counters<COUNTERS>>>; CODECS],
}

static ALL: LazyLock<Mutex<HashMap<Labels, &'static Series>>> = LazyLock::new(Mutex::default);

impl Series {
    pub(super) fn of(labels: Labels) -> &'static Self {
        thread_local! {
            /// Saves a lock for each message whose name comes from its route or topic.
            static KNOWN: RefCell<HashMap<Labels, &'static Series>> = RefCell::default();
        }
        let register = || {
            start_publishing();
            let new = || &*Box::leak(Box::new(Self { labels, codecs: Default::default() }));
            *lock(&ALL).entry(labels).or_insert_with(new)
        };
        let known =
            KNOWN.try_with(|known| *known.borrow_mut().entry(labels).or_insert_with(register));
        known.unwrap_or_else(|_| register())
    }

    #[inline]
    fn counters(&self, codec: CodecLabel) -> &Counters<COUNTERS> {
        self.codecs[slot(codec)].get_or_init(Box::default)
    }

    #[inline]
    pub(super) fn add_traffic(&self, codec: CodecLabel, more: Stats, spent: Elapsed) {
        let amounts = [more.messages, more.plain_bytes, more.wire_bytes, spent.nanoseconds];
        self.counters(codec).add(0, amounts);
    }

    pub(super) fn add_error(&self, codec: CodecLabel, kind: ErrorKind) {
        self.counters(codec).add(FIRST_ERROR + kind as usize, [1]);
    }

    pub(super) fn add_fallback(&self, codec: CodecLabel, reason: Fallback) {
        self.counters(codec).add(FIRST_FALLBACK + reason as usize, [1]);
    }

    fn publish(&self, codec: CodecLabel) {
        let Some(counters) = self.codecs[slot(codec)].get() else { return };
        let Labels { transport, direction, name } = self.labels;
        let labels = [
            ("transport", transport.name()),
            ("direction", direction.name()),
            ("codec", codec.name()),
            ("name", name),
        ];
        let traffic = TRAFFIC.map(|metric| (metric, None));
        let errors = ErrorKind::ALL.map(|kind| (ERRORS, Some(("kind", kind.name()))));
        let fallbacks =
            Fallback::ALL.map(|reason| (FALLBACKS, Some(("reason", reason.describe().0))));
        let metrics = traffic.into_iter().chain(errors).chain(fallbacks);
        for (((metric, ..), detail), total) in metrics.zip(counters.sum()) {
            if total > 0 {
                let labels = labels.into_iter().chain(detail);
                let labels = labels.map(|(key, value)| Label::from_static_parts(key, value));
                metrics::counter!(metric, Vec::from_iter(labels)).absolute(total);
            }
        }
    }
}

#[inline]
fn slot(codec: CodecLabel) -> usize {
    usize::from(codec.0) % CODECS
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.labels.fmt(f)
    }
}

/// Gives the recorder every counter's total. Totals, unlike increments, are not lost on a recorder
/// that is installed late.
pub(crate) fn publish() {
    for (metric, unit, description) in TRAFFIC.into_iter().chain([ERRORS, FALLBACKS]) {
        metrics::describe_counter!(metric, unit, description);
    }
    let all = Vec::from_iter(lock(&ALL).values().copied());
    for series in all {
        (0..CODECS as u8).for_each(|id| series.publish(CodecLabel(id)));
    }
}

/// A recorder cannot ask for values when it is scraped, so one thread brings them.
fn start_publishing() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let run = || {
            loop {
                thread::sleep(PUBLISH_INTERVAL);
                publish();
            }
        };
        if let Err(error) = thread::Builder::new().name("tightwire-metrics".into()).spawn(run) {
            tracing::warn!(%error, "metrics are reported only by tightwire::metrics::publish");
        }
    });
}
