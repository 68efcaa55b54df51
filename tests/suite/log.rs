//! What the library says through `tracing`.

use std::{cell::RefCell, fmt::Debug, sync::Once};

use tracing::{Event, Metadata, Subscriber, field::Field, span};

thread_local! {
    static LINES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Starts to keep what is said on this thread.
pub fn listen() {
    // A subscriber for one thread would race with the others for each call site's cached interest.
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| tracing::subscriber::set_global_default(Listener).unwrap());
    LINES.set(Some(Vec::new()));
}

pub fn count(words: &str) -> usize {
    LINES.with_borrow(|lines| lines.iter().flatten().filter(|line| line.contains(words)).count())
}

struct Listener;

impl Subscriber for Listener {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("tightwire")
    }

    fn event(&self, event: &Event<'_>) {
        LINES.with_borrow_mut(|lines| {
            let Some(lines) = lines else { return };
            let mut line = event.metadata().level().to_string();
            event.record(&mut |_: &Field, value: &dyn Debug| line += &format!(" {value:?}"));
            lines.push(line);
        });
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
