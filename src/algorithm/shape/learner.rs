//! The state of a stream, which grows wiser but never larger.

use std::sync::Arc;

use super::{
    coder::{Encoding, FieldSide},
    parts::{Header, Parts, Way},
    record::Records,
    text,
    tree::Trees,
};
use crate::{
    Result,
    algorithm::{
        Compress, Decompress, Outcome,
        mixing::{
            history::{History, START},
            kernel::Row,
            side::{Decoding, Side},
            weights::Adaptive,
        },
        noise_filter::NoiseFilter,
        primed::DEFAULT_SIZE_LOG,
    },
    entropy::range::RangeEncoder,
    work,
};

#[derive(Clone)]
struct State {
    weights: Adaptive,
    history: History,
    records: Records,
    trees: Trees,
    parts: Parts,
    /// Where the last part that was coded as text starts.
    text_start: usize,
}

pub(super) struct Learner {
    state: State,
    /// What it began as a copy of, and goes back to for another stream.
    origin: Option<Arc<Self>>,
    noise: NoiseFilter,
}

impl Learner {
    /// Rows, history and index are as large as `predict`'s, so that text takes about the same
    /// bytes. The other tables fit in what those leave of `2^size_log` bytes, though at the
    /// smallest size they pass it by a few hundred.
    pub(super) fn new(size_log: u8) -> Self {
        let size = 1usize << size_log;
        work::count_tables(size);
        // Few streams have more fields or kinds than twice the default size holds.
        let unit = (size >> 14).min(1 << (DEFAULT_SIZE_LOG + 1 - 14));
        let (kinds, columns, fields, dictionary) = (unit.max(2), 12 * unit, unit.max(6), 4 * unit);
        let rows = size / 2 / size_of::<Row>();
        let state = State {
            weights: Adaptive::new(rows, rows / 2),
            history: History::new(size / 4, size / 8 / size_of::<u32>()),
            records: Records::new(kinds, columns),
            trees: Trees::new(fields, dictionary),
            parts: Parts::NONE,
            text_start: START,
        };
        Self { state, origin: None, noise: NoiseFilter::default() }
    }

    /// A copy of `origin`, whose size is `2^size_log`.
    pub(super) fn starting_as(origin: Arc<Self>, size_log: u8) -> Self {
        work::count_tables(1 << size_log);
        Self { state: origin.state.clone(), origin: Some(origin), noise: NoiseFilter::default() }
    }

    /// Makes a reset leave unused pages alone. Call it before the first message.
    pub(super) fn spare_pages(&mut self) {
        self.state.weights.spare_pages();
        self.state.history.spare_pages();
    }

    pub(super) fn last_way(&self) -> Way {
        self.state.parts.last_way()
    }

    /// Codes `block` in the ways that suit it.
    pub(super) fn encode(&mut self, block: &[u8], sink: RangeEncoder<'_>) {
        let (mut side, mut rest) = (Encoding { rest: block, sink }, block);
        while !rest.is_empty() {
            let (header, len) = self.state.parts.plan(rest, block.len());
            (side.rest, rest) = rest.split_at(len);
            self.state.code_part(&mut side, header);
        }
        side.sink.finish();
    }

    pub(super) fn encode_as_text(&mut self, block: &[u8], sink: RangeEncoder<'_>) {
        let mut side = Encoding { rest: block, sink };
        self.state.code_part(&mut side, Header { way: Way::Text, is_last: true });
        side.sink.finish();
    }

    pub(super) fn decode(&mut self, side: &mut Decoding<'_>) {
        loop {
            let len_before = side.out.len();
            let header = self.state.code_part(side, Header { way: Way::Text, is_last: true });
            // Empty parts would be work without output.
            if side.out.len() == len_before {
                side.reject();
            }
            if header.is_last || side.has_failed() {
                return;
            }
        }
    }
}

impl State {
    fn code_part<'m>(&mut self, side: &mut impl FieldSide<'m>, header: Header) -> Header {
        let Self { weights, history, records, trees, parts, text_start } = self;
        let mut weights = weights.learning();
        let header = parts.code_header(weights.reborrow(), side, header);
        let start = history.wrap(history.head());
        match header.way {
            Way::Text | Way::Framed => {
                text::code(weights, history, side, *text_start);
                *text_start = history.latest;
            }
            Way::Record => records.code(weights, history, side, 0),
            Way::Tree => trees.code(weights, history, records, side),
        }
        if matches!(header.way, Way::Framed | Way::Record) {
            parts.framing.count_hard_bytes(history, start);
        }
        header
    }
}

impl Compress for Learner {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if self.noise.declines(block, self.state.history.capacity()) {
            return Ok(Outcome::Declined);
        }
        self.encode(block, RangeEncoder::new(out));
        Ok(Outcome::Coded)
    }
}

impl Decompress for Learner {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let mut side = Decoding::new(code, max_len, out);
        self.decode(&mut side);
        side.finish(max_len)
    }

    fn learn(&mut self, block: &[u8]) {
        // Slower than discarding the code, but it needs no third copy of each walk.
        self.encode(block, RangeEncoder::new(&mut Vec::with_capacity(block.len())));
    }

    fn reset(&mut self) {
        let (state, origin) = (&mut self.state, self.origin.as_ref().map(|origin| &origin.state));
        state.weights.restore(origin.map(|origin| &origin.weights));
        state.history.restore(origin.map(|origin| &origin.history));
        state.records.restore(origin.map(|origin| &origin.records));
        state.trees.restore(origin.map(|origin| &origin.trees));
        state.parts = origin.map_or(Parts::NONE, |origin| origin.parts);
        state.text_start = origin.map_or(START, |origin| origin.text_start);
    }
}
